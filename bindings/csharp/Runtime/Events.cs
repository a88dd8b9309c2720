using System;
using Vast.Native;

namespace Vast
{
    /// <summary>A publication, or bytes that were sent to this client by name.</summary>
    public struct Message
    {
        /// <summary>The sender's name.</summary>
        public string From { get; internal set; }

        /// <summary>The sender's role.</summary>
        public Role Role { get; internal set; }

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

    /// <summary>What the controller of an object has sent to its manager.</summary>
    public struct ObjectInput
    {
        /// <summary>The controller's name.</summary>
        public string From { get; internal set; }

        /// <summary>The full name of the object that it is for.</summary>
        public string ObjectName { get; internal set; }

        /// <summary>Rises with each input for the object, unless the controller has logged in anew.</summary>
        public ulong Number { get; internal set; }

        /// <summary>Valid until the handler returns.</summary>
        public Payload Payload { get; internal set; }
    }

    /// <summary>Why a client is no longer in the game. Later versions may add more.</summary>
    public enum LeaveCause
    {
        /// <summary>It has ended its session.</summary>
        Left = 1,
        /// <summary>It has crashed, or lost its network or its matcher, and has not resumed in time.</summary>
        Lost = 2,
        /// <summary>Another login has taken its name.</summary>
        Replaced = 3,
        /// <summary>A server or an operator has disconnected it, or its matcher has for bad input.</summary>
        Kicked = 4,
    }

    /// <summary>An object that another client wants to give. Judge it, now or later, or its giver gets a time-out.</summary>
    public sealed class Offer
    {
        private readonly Session _session;
        private readonly Owned _handle;

        internal unsafe Offer(Session session, RawEvent* raw, Names names)
        {
            Library.Check(Library.vast_offer_clone(raw->Offer, out IntPtr copy));
            _handle = new Owned(copy, Library.vast_offer_free);
            _session = session;
            From = names.Get(raw->From);
            Role = raw->Role;
            Object = new NetObject(raw->Object, names);
        }

        /// <summary>The giver's name.</summary>
        public string From { get; }

        /// <summary>The giver's role.</summary>
        public Role Role { get; }

        /// <summary>The object as it would be adopted. All of it but the name is as the giver says.</summary>
        public NetObject Object { get; }

        /// <summary>Adopts it. <see cref="Client.ObjectAdopted"/> follows, unless the giver has stopped waiting.</summary>
        public void Accept()
        {
            _session.Accept(Unjudged());
            _handle.Dispose();
        }

        /// <summary>Makes the giver's task fail with `Refused`, and <paramref name="reason"/> as the message.</summary>
        public void Decline(string reason)
        {
            _session.Decline(Unjudged(), reason);
            _handle.Dispose();
        }

        private Owned Unjudged() => _handle.IsClosed ? throw new InvalidOperationException("the offer has been judged") : _handle;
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
            Role = raw->Role;
            ObjectName = names.Get(raw->ObjectName);
            Command = names.Get(raw->Command);
            Payload = new Scratch().Copy(raw->Payload, raw->PayloadSize);
        }

        /// <summary>The sender's name.</summary>
        public string From { get; }

        /// <summary>The sender's role.</summary>
        public Role Role { get; }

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
