using System;
using System.Text;

namespace Vast
{
    /// <summary>
    /// Bytes, or a string that is sent as UTF-8. It copies nothing: one that the SDK gives you
    /// points into a buffer that is used again, so keep <see cref="ToArray"/> instead.
    /// </summary>
    public struct Payload
    {
        private ArraySegment<byte> _bytes;
        internal string Text;

        /// <summary>The bytes.</summary>
        public ArraySegment<byte> Bytes
        {
            get
            {
                if (_bytes.Array != null) return _bytes;
                return new ArraySegment<byte>(Text == null ? Array.Empty<byte>() : Encoding.UTF8.GetBytes(Text));
            }
        }

        /// <summary>A part of an array.</summary>
        public static implicit operator Payload(ArraySegment<byte> bytes) => new Payload { _bytes = bytes };

        /// <summary>A whole array.</summary>
        public static implicit operator Payload(byte[] bytes) =>
            new ArraySegment<byte>(bytes ?? throw new ArgumentNullException(nameof(bytes)));

        /// <summary>Text.</summary>
        public static implicit operator Payload(string text) =>
            new Payload { Text = text ?? throw new ArgumentNullException(nameof(text)) };

        /// <summary>A copy to keep.</summary>
        public byte[] ToArray()
        {
            ArraySegment<byte> bytes = Bytes;
            var copy = new byte[bytes.Count];
            Buffer.BlockCopy(bytes.Array, bytes.Offset, copy, 0, bytes.Count);
            return copy;
        }

        /// <summary>The bytes, read as UTF-8.</summary>
        public override string ToString() => Text ?? Encoding.UTF8.GetString(Bytes.Array, Bytes.Offset, Bytes.Count);
    }
}
