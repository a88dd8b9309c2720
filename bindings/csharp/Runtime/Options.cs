using System;
using System.Collections.Generic;
using Vast.Native;

namespace Vast
{
    /// <summary>The settings of a session.</summary>
    public sealed class ConnectOptions
    {
        /// <summary>The client's name. Needed if the ticket lets its holder choose.</summary>
        public string Name { get; set; }

        /// <summary>The wait for an entry server: 5 s by default.</summary>
        public TimeSpan? ConnectTimeout { get; set; }

        /// <summary>How long to look for another matcher after losing one: 30 s by default.</summary>
        public TimeSpan? ResumeTimeout { get; set; }

        /// <summary>The wait for the other client in an interaction or a handover: 5 s by default.</summary>
        public TimeSpan? ReplyTimeout { get; set; }

        /// <summary>The unsent and unconfirmed bytes from which sends throw `Full`: 16 MiB by default.</summary>
        public ulong? SendBytesMax { get; set; }

        /// <summary>The bytes of unpolled events from which the client stops reading: 16 MiB by default.</summary>
        public ulong? EventBytesMax { get; set; }

        /// <summary>Whether to accept objects that others give. By default only a `server` does.</summary>
        public bool? Adopts { get; set; }

        /// <summary>Whether each such object raises <see cref="Client.OfferReceived"/> instead. Leave <see cref="Adopts"/> unset.</summary>
        public bool JudgesOffers { get; set; }

        internal unsafe RawConnectOptions ToRaw(byte* pinnedName) => new RawConnectOptions
        {
            Size = (uint)sizeof(RawConnectOptions),
            Flags = (Adopts == null ? 0 : Adopts.Value ? Flags.Adopt : Flags.NoAdopt) | (JudgesOffers ? Flags.JudgeOffers : 0),
            Name = pinnedName,
            ConnectTimeoutMs = Milliseconds.OrDefault(ConnectTimeout, nameof(ConnectTimeout)),
            ResumeTimeoutMs = Milliseconds.OrDefault(ResumeTimeout, nameof(ResumeTimeout)),
            ReplyTimeoutMs = Milliseconds.OrDefault(ReplyTimeout, nameof(ReplyTimeout)),
            SendBytesMax = SendBytesMax == null ? 0 : Math.Max(SendBytesMax.Value, 1),
            EventBytesMax = EventBytesMax == null ? 0 : Math.Max(EventBytesMax.Value, 1),
        };
    }

    internal static class Milliseconds
    {
        internal static uint Of(TimeSpan span, string parameter)
        {
            if (span < TimeSpan.Zero) throw new ArgumentOutOfRangeException(parameter, "it must not be negative");
            return (uint)Math.Min(Math.Ceiling(span.TotalMilliseconds), uint.MaxValue);
        }

        /// <summary>To the library, 0 means the default.</summary>
        internal static uint OrDefault(TimeSpan? span, string parameter) =>
            span == null ? 0 : Math.Max(Of(span.Value, parameter), 1);
    }

    /// <summary>Names a subscription of one client.</summary>
    public struct SubscriptionId
    {
        internal uint Value;
    }

    /// <summary>Names a watch of one client.</summary>
    public struct WatchId
    {
        internal uint Value;
    }

    /// <summary>The options of a subscription.</summary>
    public sealed class SubscribeOptions
    {
        /// <summary>Whether the client gets its own publications too.</summary>
        public bool Echo { get; set; }

        /// <summary>One whose place and id this takes, with no moment in which neither is in effect.</summary>
        public SubscriptionId Replaces { get; set; }

        internal unsafe RawSubscribeOptions ToRaw() => new RawSubscribeOptions
        {
            Size = (uint)sizeof(RawSubscribeOptions),
            Flags = Echo ? Flags.Echo : 0,
            Replaces = Replaces.Value,
        };
    }

    /// <summary>The options of a watch.</summary>
    public sealed class WatchOptions
    {
        /// <summary>Only objects of these types, 64 at most.</summary>
        public IReadOnlyList<string> Types { get; set; }

        /// <summary>Only objects that servers manage, so that no player can pass its own off as theirs.</summary>
        public bool ServersOnly { get; set; }

        /// <summary>An object leaves only this far outside the area, so one on the edge does not flicker.</summary>
        public double LeaveMargin { get; set; }

        /// <summary>Within this distance of the client, every update comes.</summary>
        public double FalloffNear { get; set; }

        /// <summary>From <see cref="FalloffNear"/> to here, the pause between updates grows.</summary>
        public double FalloffFar { get; set; }

        /// <summary>The pause at <see cref="FalloffFar"/> and beyond.</summary>
        public TimeSpan FalloffSleep { get; set; }

        /// <summary>Whether the client sees the objects that it manages too.</summary>
        public bool Echo { get; set; }

        /// <summary>One whose place and id this takes. Objects that both cover stay in view.</summary>
        public WatchId Replaces { get; set; }

        internal unsafe RawWatchOptions ToRaw(TextArray types) => new RawWatchOptions
        {
            Size = (uint)sizeof(RawWatchOptions),
            Flags = (Echo ? Flags.Echo : 0) | (ServersOnly ? Flags.ServersOnly : 0),
            Replaces = Replaces.Value,
            TypeCount = types.Count,
            Types = types.Pointers,
            FalloffSleepMs = Milliseconds.Of(FalloffSleep, nameof(FalloffSleep)),
            FalloffNear = FalloffNear,
            FalloffFar = FalloffFar,
            LeaveMargin = LeaveMargin,
        };
    }

    /// <summary>What a put says beside the position. It is a struct, so that a put allocates nothing.</summary>
    public struct PutOptions
    {
        /// <summary>At rest by default.</summary>
        public Velocity Velocity { get; set; }

        /// <summary>By default, or if all four parts are 0, the object keeps its rotation.</summary>
        public Rotation? Rotation { get; set; }

        /// <summary>
        /// Lets watchers get each coordinate, and each part of the velocity, to within this distance, which takes far
        /// fewer bytes. It is from 1e-6 to 1e6, or 0 to be exact again. By default the object keeps its precision.
        /// </summary>
        public double? Precision { get; set; }

        /// <summary>The same for each part of the rotation, from 1e-5 to 0.1. It counts only beside a precision.</summary>
        public double? RotationPrecision { get; set; }

        /// <summary>By default the object keeps its state. Unchanged bytes are not sent again.</summary>
        public Payload? State { get; set; }

        /// <summary>
        /// Turns on dead reckoning: the put is skipped if velocity, rotation and state are unchanged and watchers'
        /// prediction is within this distance.
        /// </summary>
        public double? Threshold { get; set; }

        /// <summary>How many events the object keeps for late readers (32 by default). Only its first put counts.</summary>
        public uint? EventsKept { get; set; }

        /// <summary>Who may see it from this very version on. By default the object keeps its audience.</summary>
        public Audience Audience { get; set; }

        /// <summary>The client that may send it inputs, or "" for none. By default the object keeps its controller.</summary>
        public string Controller { get; set; }

        /// <summary>The number of the last input that this version holds the effect of. By default, the last that was raised.</summary>
        public ulong? LastInput { get; set; }

        internal unsafe RawPut ToRaw(Point position, byte* pinnedState, int stateSize) => new RawPut
        {
            Size = (uint)sizeof(RawPut),
            Flags = (Threshold.HasValue ? Flags.Threshold : 0) | (EventsKept.HasValue ? Flags.EventsKept : 0)
                | (Precision.HasValue ? Flags.Precision : 0) | (RotationPrecision.HasValue ? Flags.RotationPrecision : 0)
                | (LastInput.HasValue ? Flags.LastInput : 0),
            Position = position,
            Velocity = Velocity,
            EventsKept = EventsKept ?? 0,
            State = State.HasValue ? pinnedState : null,
            StateSize = (UIntPtr)stateSize,
            Threshold = Threshold ?? 0,
            Rotation = Rotation.GetValueOrDefault(),
            Precision = Precision ?? 0,
            RotationPrecision = RotationPrecision ?? 0,
            LastInput = LastInput ?? 0,
        };
    }
}
