using System;
using System.Threading;
using Vast;
using static Stage;

internal static class Allocation
{
    private const int Frames = 200;

    public static void ASteadyGameAllocatesNothing(Stage stage)
    {
        using (Client writer = Client.Connect(stage.Ticket, new Point(100, 0), new ConnectOptions { Name = "writer" }))
        using (Client reader = Client.Connect(stage.Ticket, new Point(100, 0), new ConnectOptions { Name = "reader" }))
        {
            var game = new Game(writer, reader);
            stage.Until(() => writer.Poll() > 0);
            stage.Until(() => reader.Poll() > 0);
            var ready = new[] { reader.Subscribe("steps", Area.Everywhere), reader.Flush() };
            reader.Watch(Area.Everywhere, new WatchOptions { Types = new[] { "unit" } });
            stage.Until(() => reader.Poll() >= 0 && Array.TrueForAll(ready, task => task.IsCompleted));
            game.Play(20);

            // Shows that the meter sees even one small allocation.
            long start = GC.GetAllocatedBytesForCurrentThread();
            GC.KeepAlive(new byte[1]);
            Same(GC.GetAllocatedBytesForCurrentThread() > start, true);

            int updatesBefore = game.Updates, eventsBefore = game.Events;
            start = GC.GetAllocatedBytesForCurrentThread();
            game.Play(Frames);
            long bytes = GC.GetAllocatedBytesForCurrentThread() - start;
            int updates = game.Updates - updatesBefore, events = game.Events - eventsBefore;
            Console.WriteLine($"{bytes} bytes allocated in {Frames} frames, with {updates} updates and {events} other events");
            Same(updates >= Frames && events >= 3 * Frames, true);
            Same(bytes, 0);
        }
    }

    private sealed class Game
    {
        private static readonly string[] Units = { "unit/a", "unit/b", "unit/c", "unit/d" };
        private readonly Client _writer, _reader;
        private readonly byte[] _state = new byte[32];
        private readonly Audience _audience = new Audience(new[] { "reader" });
        private readonly Prediction<int, int> _steps = new Prediction<int, int>(0, (sum, step) => sum + step);
        private int _frame, _reliableLeft;
        private double _drawn;

        internal Game(Client writer, Client reader)
        {
            _writer = writer;
            _reader = reader;
            reader.ObjectUpdated += unit => Updates += unit.State.Bytes.Count / _state.Length;
            reader.MessageReceived += message => Count(message.IsReliable);
            reader.DirectReceived += message => Count(true);
            reader.ObjectEmitted += shot => Count(true);
            reader.ObjectUpdated += unit => _steps.Reconcile(unit.LastInput, 0);
            writer.InputReceived += input => Inputs++;
        }

        internal int Updates { get; private set; }

        internal int Events { get; private set; }

        internal int Inputs { get; private set; }

        internal void Play(int frames)
        {
            for (int end = _frame + frames; _frame < end; _frame++)
            {
                int updates = Updates;
                Write();
                while (_reliableLeft > 0 || (Updates == updates && _frame > 0))
                {
                    if (_writer.Poll() + _reader.Poll() == 0) Thread.Sleep(1);
                }
                if (_frame > 0)
                {
                    int inputs = Inputs;
                    _steps.Apply(_reader.SendInput("writer/unit/a", _state), 1);
                    while (Inputs == inputs)
                    {
                        if (_writer.Poll() == 0) Thread.Sleep(1);
                    }
                }
                ulong now = _reader.TimeMicros;
                foreach (NetObject unit in _reader.Objects)
                {
                    _drawn += unit.SmoothedAt(now).X + unit.PredictedAt(now).X;
                    _drawn += unit.SmoothedRotationAt(now).Value.W + unit.Rotation.Value.W;
                }
                _drawn += _reader.Loss + _reader.Rtt.GetValueOrDefault().Ticks + (int)_reader.Status + _reader.Name.Length;
            }
        }

        private void Write()
        {
            var at = new Point(_frame % 50, 0);
            _state[0]++;
            using (_writer.Batch())
            {
                _writer.Move(at);
                var options = new PutOptions { State = _state, Velocity = new Velocity(1, 0), Threshold = 0.1 };
                options.Rotation = new Rotation(0, 0, (float)Math.Sin(_frame), (float)Math.Cos(_frame));
                options.Precision = 0.01;
                options.RotationPrecision = 0.001;
                options.Audience = _audience;
                options.Controller = "reader";
                foreach (string unit in Units) _writer.Put(unit, at, options);
                _writer.Emit(Units[0], _state);
                _writer.Publish("steps", Area.AroundMe(10), "reliable");
                _writer.Publish("steps", at, _audience, _state, reliable: false);
                _writer.Send("reader", _state);
            }
            _reliableLeft += 3;
        }

        private void Count(bool isReliable)
        {
            Events++;
            if (isReliable) _reliableLeft--;
        }
    }
}
