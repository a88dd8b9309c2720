using System;

namespace Vast
{
    /// <summary>The cause of an error. Later versions add more.</summary>
    public enum ErrorKind
    {
        /// <summary>A bad name, number or area.</summary>
        Invalid = -1,
        /// <summary>A server broke the protocol.</summary>
        Protocol = -2,
        /// <summary>The ticket is malformed, forged or expired.</summary>
        Ticket = -3,
        /// <summary>The ticket does not allow this.</summary>
        Forbidden = -4,
        /// <summary>A limit was reached. The message names it.</summary>
        Limit = -5,
        /// <summary>The send queue is full (see <see cref="Session.Room"/>), or the cluster is.</summary>
        Full = -6,
        /// <summary>Another client logged in under this name.</summary>
        Replaced = -7,
        /// <summary>An operator or a server ended the session.</summary>
        Banned = -8,
        /// <summary>No server answered, the client is still connecting, or the object is changing hands.</summary>
        Unavailable = -9,
        /// <summary>There is no such client, object, subscription or watch.</summary>
        NotFound = -10,
        /// <summary>A fault left a flush, or a server's call about a client, in doubt.</summary>
        Unconfirmed = -11,
        /// <summary>The other client did not answer in time.</summary>
        TimedOut = -12,
        /// <summary>The other client refused. The message is its reason.</summary>
        Refused = -13,
        /// <summary>The session has ended.</summary>
        Closed = -14,
        /// <summary>A cause that this version does not know.</summary>
        Other = -15,
        /// <summary>A bug in the library. Dispose the client.</summary>
        Internal = -16,
    }

    /// <summary>An error of the SDK or the cluster. The session goes on unless <see cref="Client.Closed"/> follows.</summary>
    public sealed class VastException : Exception
    {
        internal VastException(ErrorKind kind, string message) : base(message) => Kind = kind;

        /// <summary>The cause, for programs.</summary>
        public ErrorKind Kind { get; }
    }
}
