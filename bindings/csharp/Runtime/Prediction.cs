using System;
using System.Collections.Generic;

namespace Vast
{
    /// <summary>The state of a controlled object: the manager's last, with the inputs that it has yet to apply.</summary>
    public sealed class Prediction<TState, TInput>
    {
        /// <summary>Past this the oldest inputs are forgotten: over 15 s of them at 60 a second.</summary>
        private const int PendingMax = 1024;

        private readonly Queue<KeyValuePair<ulong, TInput>> _pending = new Queue<KeyValuePair<ulong, TInput>>();
        private readonly Func<TState, TInput, TState> _step;

        /// <summary><paramref name="step"/> must do to a state what the manager does for one input.</summary>
        public Prediction(TState state, Func<TState, TInput, TState> step)
        {
            State = state;
            _step = step ?? throw new ArgumentNullException(nameof(step));
        }

        /// <summary>The predicted state.</summary>
        public TState State { get; private set; }

        /// <summary>Applies an input for which <see cref="Session.SendInput"/> has just returned this number.</summary>
        public void Apply(ulong number, TInput input)
        {
            State = _step(State, input);
            if (_pending.Count == PendingMax) _pending.Dequeue();
            _pending.Enqueue(new KeyValuePair<ulong, TInput>(number, input));
        }

        /// <summary>Starts again from the manager's state, and applies the inputs after <see cref="NetObject.LastInput"/> to it.</summary>
        public void Reconcile(ulong lastInput, TState state)
        {
            while (_pending.Count > 0 && _pending.Peek().Key <= lastInput) _pending.Dequeue();
            State = state;
            foreach (KeyValuePair<ulong, TInput> pending in _pending) State = _step(State, pending.Value);
        }
    }
}
