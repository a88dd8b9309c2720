using System;
using System.Collections.Generic;

namespace Vast
{
    /// <summary>
    /// A state that timestamped events from several senders change, in the order of their times. Each sender's times
    /// must not fall. Events of one time are ordered by sender, so every client reaches the same state.
    /// </summary>
    public sealed class Timeline<TState, TEvent>
    {
        // Each rollback replays all pending events, so their number is bounded.
        private const int PendingMax = 1 << 16;

        private struct Entry
        {
            internal ulong TimeMicros;
            internal string Sender;
            internal TEvent Event;
        }

        private readonly Func<TState, TEvent, TState> _apply;
        private readonly List<Entry> _pending = new List<Entry>();
        private readonly Dictionary<string, ulong> _quietBefore = new Dictionary<string, ulong>();

        /// <summary><paramref name="apply"/> gives the next state. It must not change its arguments, or depend on anything else.</summary>
        public Timeline(TState state, Func<TState, TEvent, TState> apply)
        {
            _apply = apply ?? throw new ArgumentNullException(nameof(apply));
            State = FinalState = state;
        }

        /// <summary>The state after every event so far. A late event can still change it.</summary>
        public TState State { get; private set; }

        /// <summary>The state that no event can change any more. Take from it what cannot be undone.</summary>
        public TState FinalState { get; private set; }

        /// <summary>The time before which no more events can come.</summary>
        public ulong FinalBeforeMicros { get; private set; }

        /// <summary>Makes finality wait for a sender too.</summary>
        public void AddSender(string sender)
        {
            if (!_quietBefore.ContainsKey(sender)) _quietBefore[sender] = FinalBeforeMicros;
        }

        /// <summary>Stops waiting for a sender. Its events stay.</summary>
        public void RemoveSender(string sender)
        {
            _quietBefore.Remove(sender);
            Settle();
        }

        /// <summary>
        /// Applies an event, and tells whether it was late, so that the state was rebuilt. Throws, changing nothing, if
        /// the sender is unknown, the time is before its last or already final, or 65,536 events wait to become final.
        /// </summary>
        public bool Insert(string sender, ulong timeMicros, TEvent change)
        {
            if (timeMicros < Math.Max(Mark(sender), FinalBeforeMicros))
                throw new VastException(ErrorKind.Invalid, $"the event of \"{sender}\" comes too late to be applied");
            if (_pending.Count == PendingMax)
                throw new VastException(ErrorKind.Limit, $"{PendingMax} events are not final; call FinalizeBefore");
            int place = _pending.Count;
            while (place > 0 && IsAfter(_pending[place - 1], timeMicros, sender)) place--;
            bool isLate = place < _pending.Count;
            _pending.Insert(place, new Entry { TimeMicros = timeMicros, Sender = sender, Event = change });
            if (isLate) State = FinalState;
            for (int index = isLate ? 0 : place; index < _pending.Count; index++) State = _apply(State, _pending[index].Event);
            Advance(sender, timeMicros);
            return isLate;
        }

        /// <summary>Notes that a sender has no more events before a time, as a heartbeat of it would tell.</summary>
        public void Advance(string sender, ulong timeMicros)
        {
            _quietBefore[sender] = Math.Max(Mark(sender), timeMicros);
            Settle();
        }

        /// <summary>Makes all before a time final without waiting for slow senders, whose older events then fail.</summary>
        public void FinalizeBefore(ulong timeMicros)
        {
            FinalBeforeMicros = Math.Max(FinalBeforeMicros, timeMicros);
            int count = 0;
            for (; count < _pending.Count && _pending[count].TimeMicros < timeMicros; count++)
            {
                FinalState = _apply(FinalState, _pending[count].Event);
            }
            _pending.RemoveRange(0, count);
        }

        private static bool IsAfter(Entry entry, ulong timeMicros, string sender)
        {
            if (entry.TimeMicros != timeMicros) return entry.TimeMicros > timeMicros;
            for (int index = 0; index < Math.Min(entry.Sender.Length, sender.Length); index++)
            {
                if (entry.Sender[index] != sender[index]) return Rank(entry.Sender[index]) > Rank(sender[index]);
            }
            return entry.Sender.Length > sender.Length;
        }

        // The Rust SDK orders names by code point, where surrogate pairs come last.
        private static int Rank(char unit) => char.IsSurrogate(unit) ? unit + 0x10000 : unit;

        private ulong Mark(string sender) => _quietBefore.TryGetValue(sender, out ulong mark)
            ? mark
            : throw new VastException(ErrorKind.NotFound, $"\"{sender}\" is not a sender; call AddSender first");

        private void Settle()
        {
            ulong slowest = ulong.MaxValue;
            foreach (ulong mark in _quietBefore.Values) slowest = Math.Min(slowest, mark);
            if (_quietBefore.Count > 0) FinalizeBefore(slowest);
        }
    }
}
