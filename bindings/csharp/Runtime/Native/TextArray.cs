using System;
using System.Collections.Generic;
using System.Linq;
using System.Runtime.InteropServices;

namespace Vast.Native
{
    /// <summary>Strings as C takes a list of them. It is one block of native memory: the pointers, and then the bytes.</summary>
    internal sealed unsafe class TextArray : IDisposable
    {
        private readonly Owned _block;

        /// <summary>Null is an empty list.</summary>
        internal TextArray(IEnumerable<string> texts, string parameter)
        {
            byte[][] encoded = (texts ?? Array.Empty<string>()).Select(it => new Scratch().Terminated(it, parameter)).ToArray();
            Count = (uint)encoded.Length;
            IntPtr start = Marshal.AllocHGlobal(1 + encoded.Sum(it => sizeof(IntPtr) + it.Length));
            _block = new Owned(start, Marshal.FreeHGlobal);
            Pointers = (IntPtr*)start;
            var next = (IntPtr)(Pointers + Count);
            for (int index = 0; index < encoded.Length; index++)
            {
                Marshal.Copy(encoded[index], 0, next, encoded[index].Length);
                Pointers[index] = next;
                next += encoded[index].Length;
            }
        }

        /// <summary>Valid until this is disposed or collected.</summary>
        internal IntPtr* Pointers { get; }

        internal uint Count { get; }

        public void Dispose() => _block.Dispose();
    }
}
