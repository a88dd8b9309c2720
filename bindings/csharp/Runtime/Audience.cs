using System.Collections.Generic;
using Vast.Native;

namespace Vast
{
    /// <summary>
    /// The clients that get an object or a publication, besides servers and its writer. Others are sent no byte of it.
    /// It never changes, so make it once and use it again.
    /// </summary>
    public sealed class Audience
    {
        private readonly TextArray _names, _groups;
        private readonly uint _flags;

        /// <summary>
        /// The clients of these names, and whoever is in one of these groups: 256 of both at most. With
        /// <paramref name="anywhere"/> they see an object at any distance, through any watch that takes its type.
        /// </summary>
        public Audience(IEnumerable<string> names = null, IEnumerable<string> groups = null, bool anywhere = false)
            : this(names, groups, anywhere ? Flags.Anywhere : 0) { }

        private Audience(IEnumerable<string> names, IEnumerable<string> groups, uint flags)
        {
            _names = new TextArray(names, nameof(names));
            _groups = new TextArray(groups, nameof(groups));
            _flags = flags;
        }

        /// <summary>Everyone, as if there were no audience.</summary>
        public static Audience All { get; } = new Audience(null, null, Flags.All);

        /// <summary>Keep this alive for as long as the result is in use.</summary>
        internal unsafe RawAudience ToRaw() => new RawAudience
        {
            Size = (uint)sizeof(RawAudience),
            Flags = _flags,
            NameCount = _names.Count,
            GroupCount = _groups.Count,
            Names = _names.Pointers,
            Groups = _groups.Pointers,
        };
    }
}
