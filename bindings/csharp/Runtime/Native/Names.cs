using System;
using System.Collections.Generic;
using System.Runtime.InteropServices;
using System.Text;

namespace Vast.Native
{
    /// <summary>Gives the same string for the same bytes, so that a name is allocated only once.</summary>
    internal sealed unsafe class Names
    {
        private const int SpareMax = 1 << 16;

        private readonly Dictionary<ulong, KeyValuePair<byte[], string>> _byHash =
            new Dictionary<ulong, KeyValuePair<byte[], string>>();

        /// <summary>How many names are in constant use. The cache holds that many and `SpareMax` more before it is cleared.</summary>
        internal int Needed { get; set; }

        internal static string Decode(byte* text) => Encoding.UTF8.GetString(text, Length(text));

        internal string Get(byte* text)
        {
            int length = Length(text);
            ulong hash = 14695981039346656037; // FNV-1a
            for (int index = 0; index < length; index++) hash = unchecked((hash ^ text[index]) * 1099511628211);
            if (_byHash.TryGetValue(hash, out var known) && IsSame(known.Key, text, length)) return known.Value;

            if (_byHash.Count >= SpareMax + Needed) _byHash.Clear();
            var bytes = new byte[length];
            Marshal.Copy((IntPtr)text, bytes, 0, length);
            string name = Encoding.UTF8.GetString(bytes);
            _byHash[hash] = new KeyValuePair<byte[], string>(bytes, name);
            return name;
        }

        private static int Length(byte* text)
        {
            int length = 0;
            while (text[length] != 0) length++;
            return length;
        }

        private static bool IsSame(byte[] known, byte* text, int length)
        {
            if (known.Length != length) return false;
            for (int index = 0; index < length; index++)
            {
                if (known[index] != text[index]) return false;
            }
            return true;
        }
    }
}
