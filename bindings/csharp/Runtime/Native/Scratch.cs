using System;
using System.Runtime.InteropServices;
using System.Text;

namespace Vast.Native
{
    /// <summary>A buffer that is used again. What a method returns lasts until the next is called.</summary>
    internal sealed unsafe class Scratch
    {
        private static readonly UTF8Encoding Strict = new UTF8Encoding(false, true);
        private byte[] _bytes = new byte[1];

        /// <summary>As UTF-8 with a NUL after it.</summary>
        internal byte[] Terminated(string text, string parameter)
        {
            if (text == null) throw new ArgumentNullException(parameter);
            if (text.IndexOf('\0') >= 0)
                throw new VastException(ErrorKind.Invalid, $"`{parameter}` contains a NUL character");
            int size = Encode(text, parameter);
            _bytes[size] = 0;
            return _bytes;
        }

        /// <summary>The array is never null or empty, so pinning it gives a pointer.</summary>
        internal ArraySegment<byte> Bytes(Payload payload)
        {
            if (payload.Text == null && payload.Bytes.Count > 0) return payload.Bytes;
            int size = Encode(payload.Text ?? "", nameof(payload));
            return new ArraySegment<byte>(_bytes, 0, size);
        }

        internal Payload Copy(byte* start, UIntPtr size)
        {
            int count = checked((int)size.ToUInt64());
            Reserve(count);
            if (count > 0) Marshal.Copy((IntPtr)start, _bytes, 0, count);
            return new ArraySegment<byte>(_bytes, 0, count);
        }

        private int Encode(string text, string parameter)
        {
            try
            {
                Reserve(Strict.GetByteCount(text) + 1);
                return Strict.GetBytes(text, 0, text.Length, _bytes, 0);
            }
            catch (EncoderFallbackException)
            {
                throw new VastException(ErrorKind.Invalid, $"`{parameter}` contains half of a surrogate pair");
            }
        }

        private void Reserve(int size)
        {
            if (_bytes.Length < size) _bytes = new byte[Math.Max(size, 2 * _bytes.Length)];
        }
    }
}
