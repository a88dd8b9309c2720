using System.Collections.Generic;
using System.Threading.Tasks;

namespace Vast.Native
{
    /// <summary>Holds a `Watched` event back until its watch's task has completed, since only that tells the game the id.</summary>
    internal sealed class FilledWatches
    {
        private readonly List<KeyValuePair<uint, Task>> _tasks = new List<KeyValuePair<uint, Task>>();
        private readonly List<uint> _held = new List<uint>();

        internal Task<WatchId> Expect(WatchId id, Task<WatchId> task)
        {
            _tasks.RemoveAll(it => it.Value.IsCompleted);
            _tasks.Add(new KeyValuePair<uint, Task>(id.Value, task));
            return task;
        }

        internal void Hold(uint id) => _held.Add(id);

        internal bool TryTake(out WatchId id)
        {
            int index = 0;
            while (index < _held.Count && IsAwaited(_held[index])) index++;
            id = default(WatchId);
            if (index == _held.Count) return false;
            id.Value = _held[index];
            _held.RemoveAt(index);
            return true;
        }

        private bool IsAwaited(uint id)
        {
            foreach (KeyValuePair<uint, Task> it in _tasks)
            {
                if (it.Key == id && !it.Value.IsCompleted) return true;
            }
            return false;
        }
    }
}
