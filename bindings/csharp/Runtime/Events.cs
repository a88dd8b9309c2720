using System;
using Vast.Native;

namespace Vast
{
    /// <summary>A publication, or bytes that were sent to this client by name.</summary>
    public struct Message
    {
        /// <summary>The sender's name.</summary>
        public string From { get; internal set; }

        /// <summary>The channel, or "" if it was sent by name.</summary>
        public string Channel { get; internal set; }

        /// <summary>Whether it was sent reliably.</summary>
        public bool IsReliable { get; internal set; }

        /// <summary>Valid until the handler returns.</summary>
        public Payload Payload { get; internal set; }
    }

    /// <summary>One event of an object's ordered stream.</summary>
    public struct ObjectEvent
    {
        /// <summary>The full name of the object that emitted it.</summary>
        public string ObjectName { get; internal set; }

        /// <summary>Its place in the object's stream, from 0.</summary>
        public ulong Number { get; internal set; }

        /// <summary>Valid until the handler returns.</summary>
        public Payload Payload { get; internal set; }
    }

    /// <summary>A command for an object. Answer it, now or later, or its sender gets a time-out.</summary>
    public sealed class Interaction
    {
        private readonly Session _session;
        private readonly Owned _handle;

        internal unsafe Interaction(Session session, RawEvent* raw, Names names)
        {
            Library.Check(Library.vast_interaction_clone(raw->Interaction, out IntPtr copy));
            _handle = new Owned(copy, Library.vast_interaction_free);
            _session = session;
            From = names.Get(raw->From);
            ObjectName = names.Get(raw->ObjectName);
            Command = names.Get(raw->Command);
            Payload = new Scratch().Copy(raw->Payload, raw->PayloadSize);
        }

        /// <summary>The sender's name.</summary>
        public string From { get; }

        /// <summary>The full name of the object that it is about.</summary>
        public string ObjectName { get; }

        /// <summary>What the sender wants.</summary>
        public string Command { get; }

        /// <summary>The command's bytes, which may be kept.</summary>
        public Payload Payload { get; }

        /// <summary>Answers it.</summary>
        public void Reply(Payload payload = default(Payload))
        {
            _session.Reply(Unanswered(), payload);
            _handle.Dispose();
        }

        /// <summary>Makes it fail with `Refused`, and <paramref name="reason"/> as the message.</summary>
        public void Refuse(string reason)
        {
            _session.Refuse(Unanswered(), reason);
            _handle.Dispose();
        }

        private Owned Unanswered() =>
            _handle.IsClosed ? throw new InvalidOperationException("the interaction has been answered") : _handle;
    }
}
