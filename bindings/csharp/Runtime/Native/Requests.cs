using System;
using System.Collections.Generic;
using System.Threading.Tasks;

namespace Vast.Native
{
    /// <summary>The open requests, each with the task that it completes. The library bounds their number.</summary>
    internal sealed unsafe class Requests
    {
        private sealed class Request
        {
            internal Owned Handle;
            internal Action<byte[]> Succeed;
            internal Action<VastException> Fail;
        }

        private readonly List<Request> _open = new List<Request>();
        private readonly Queue<Request> _ended = new Queue<Request>();

        internal Task<byte[]> Add(IntPtr request) => Add(request, reply => reply);

        internal Task<T> Add<T>(IntPtr request, Func<byte[], T> result)
        {
            var source = new TaskCompletionSource<T>();
            _open.Add(new Request
            {
                Handle = new Owned(request, Library.vast_request_free),
                Succeed = reply => source.SetResult(result(reply)),
                Fail = error => source.SetException(error),
            });
            return source.Task;
        }

        /// <summary>Notes which requests have ended. `Poll` raises the events that preceded them before it calls `Complete`.</summary>
        internal void Collect()
        {
            int kept = 0;
            for (int index = 0; index < _open.Count; index++)
            {
                Request request = _open[index];
                if (Library.vast_request_poll(request.Handle) == Library.Pending) _open[kept++] = request;
                else _ended.Enqueue(request);
            }
            _open.RemoveRange(kept, _open.Count - kept);
        }

        /// <summary>The game's continuations may run here, and add requests or dispose the client.</summary>
        internal void Complete()
        {
            while (_ended.Count > 0)
            {
                Request request = _ended.Dequeue();
                using (request.Handle)
                {
                    int result = Library.vast_request_reply(request.Handle, out IntPtr reply, out UIntPtr size);
                    if (result == Library.Ok) request.Succeed(new Scratch().Copy((byte*)reply, size).ToArray());
                    else if (result < 0) request.Fail(Library.Failure(result));
                    else request.Fail(new VastException(ErrorKind.Closed, "the client was disposed"));
                }
            }
        }

        internal void EndAll()
        {
            _open.ForEach(_ended.Enqueue);
            _open.Clear();
            Complete();
        }
    }
}
