using System;
using Vast.Native;

namespace Vast
{
    /// <summary>An object in view. It is one instance from entering to leaving, which updates change in place.</summary>
    public sealed class NetObject
    {
        private readonly Owned _handle;
        private readonly Scratch _state = new Scratch();

        internal unsafe NetObject(RawObject* raw, Names names)
        {
            Library.Check(Library.vast_object_clone(raw, out IntPtr copy));
            _handle = new Owned(copy, Library.vast_object_free);
            Name = names.Get(raw->Name);
            Owner = names.Get(raw->Owner);
            Type = names.Get(raw->Type);
            Id = Names.Decode(raw->Id);
            Update(raw, names);
        }

        /// <summary>`owner/type` or `owner/type/id`.</summary>
        public string Name { get; }

        /// <summary>The first part of the name.</summary>
        public string Owner { get; }

        /// <summary>The second part.</summary>
        public string Type { get; }

        /// <summary>The third part, or "".</summary>
        public string Id { get; }

        /// <summary>The client that writes it: the owner, unless the object was given away.</summary>
        public string Manager { get; private set; }

        /// <summary>Its manager's role.</summary>
        public Role Role { get; private set; }

        /// <summary>Whether it is hidden from some clients.</summary>
        public bool HasAudience { get; private set; }

        /// <summary>The client that may send it inputs, or "".</summary>
        public string Controller { get; private set; }

        /// <summary>For its controller: the number of the last input that this version holds the effect of, or 0.</summary>
        public ulong LastInput { get; private set; }

        /// <summary>Tells this object from an earlier or later one of the same name.</summary>
        public ulong Birth { get; private set; }

        /// <summary>Rises with each change, from 0.</summary>
        public ulong Version { get; private set; }

        /// <summary>Where its manager last put it.</summary>
        public Point Position { get; private set; }

        /// <summary>How it was moving then.</summary>
        public Velocity Velocity { get; private set; }

        /// <summary>How its manager last turned it, if ever.</summary>
        public Rotation? Rotation { get; private set; }

        /// <summary>Valid until its next update.</summary>
        public Payload State { get; private set; }

        /// <summary>For the game's own use, such as the node that draws it.</summary>
        public object Tag { get; set; }

        /// <summary>Where its velocity has taken it by a <see cref="Session.TimeMicros"/>. Once it has left, its position.</summary>
        public Point PredictedAt(ulong timeMicros)
        {
            if (_handle.IsClosed) return Position;
            Library.Check(Library.vast_object_predicted(_handle, timeMicros, out Point at));
            return at;
        }

        /// <summary>Where to draw it: the prediction, with each update's jump spread over a tenth of a second.</summary>
        public Point SmoothedAt(ulong timeMicros)
        {
            if (_handle.IsClosed) return Position;
            Library.Check(Library.vast_object_smoothed(_handle, timeMicros, out Point at));
            return at;
        }

        /// <summary>How to turn it for drawing: each update's turn is spread over a tenth of a second, the short way round.</summary>
        public Rotation? SmoothedRotationAt(ulong timeMicros)
        {
            if (_handle.IsClosed || !Rotation.HasValue) return Rotation;
            Library.Check(Library.vast_object_smoothed_rotation(_handle, timeMicros, out Rotation drawn));
            return drawn;
        }

        internal unsafe void Update(RawObject* raw, Names names)
        {
            Library.Check(Library.vast_object_assign(_handle, raw));
            Manager = names.Get(raw->Manager);
            Role = raw->Role;
            HasAudience = raw->HasAudience != 0;
            Controller = names.Get(raw->Controller);
            LastInput = raw->LastInput;
            Birth = raw->Birth;
            Version = raw->Version;
            Position = raw->Position;
            Velocity = raw->Velocity;
            Rotation = raw->HasRotation == 0 ? (Rotation?)null : raw->Rotation;
            State = _state.Copy(raw->State, raw->StateSize);
        }

        internal void Release() => _handle.Dispose();
    }
}
