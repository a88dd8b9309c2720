using System;
using System.Runtime.InteropServices;

namespace Vast.Native
{
    /// <summary>A pointer from the C library, freed once: by Dispose, or by the garbage collector.</summary>
    internal sealed class Owned : SafeHandle
    {
        private readonly Action<IntPtr> _free;

        internal Owned(IntPtr pointer, Action<IntPtr> free) : base(IntPtr.Zero, true)
        {
            _free = free;
            SetHandle(pointer);
        }

        public override bool IsInvalid => handle == IntPtr.Zero;

        protected override bool ReleaseHandle()
        {
            _free(handle);
            return true;
        }
    }
}
