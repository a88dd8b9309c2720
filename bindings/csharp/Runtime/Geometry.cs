using System;
using System.Runtime.InteropServices;
using Vast.Native;

namespace Vast
{
    /// <summary>A position. X and Y are the ground plane, and without a height it spans all heights.</summary>
    [StructLayout(LayoutKind.Sequential)]
    public struct Point
    {
        private readonly double _x, _y, _z;
        private readonly ulong _hasZ;

        /// <summary>At the height <paramref name="z"/>, if there is one.</summary>
        public Point(double x, double y, double? z = null)
        {
            _x = x;
            _y = y;
            _z = z ?? 0;
            _hasZ = z.HasValue ? 1UL : 0UL;
        }

        /// <summary>The first coordinate.</summary>
        public double X => _x;

        /// <summary>The second coordinate.</summary>
        public double Y => _y;

        /// <summary>The height.</summary>
        public double? Z => _hasZ == 0 ? (double?)null : _z;

        /// <inheritdoc/>
        public override string ToString() =>
            FormattableString.Invariant($"({X}, {Y}") + (Z == null ? ")" : FormattableString.Invariant($", {Z})"));
    }

    /// <summary>Units a second.</summary>
    [StructLayout(LayoutKind.Sequential)]
    public struct Velocity
    {
        /// <summary>Along the first axis.</summary>
        public readonly float X;

        /// <summary>Along the second axis.</summary>
        public readonly float Y;

        /// <summary>Upwards.</summary>
        public readonly float Z;

        /// <summary>Along each axis.</summary>
        public Velocity(float x, float y, float z = 0)
        {
            X = x;
            Y = y;
            Z = z;
        }
    }

    /// <summary>A unit quaternion. (0, 0, 0, 1) does not turn.</summary>
    [StructLayout(LayoutKind.Sequential)]
    public struct Rotation
    {
        /// <summary>The axis's X, times the sine of half the angle.</summary>
        public readonly float X;

        /// <summary>Likewise its Y.</summary>
        public readonly float Y;

        /// <summary>Likewise its Z.</summary>
        public readonly float Z;

        /// <summary>The cosine of half the angle.</summary>
        public readonly float W;

        /// <summary>From its four parts.</summary>
        public Rotation(float x, float y, float z, float w)
        {
            X = x;
            Y = y;
            Z = z;
            W = w;
        }
    }

    /// <summary>A part of the world, with its boundary. Flat shapes span all heights. A point converts to one.</summary>
    public struct Area
    {
        private RawArea _raw;
        internal Point[] Vertices;

        /// <summary>All of the world.</summary>
        public static Area Everywhere => Of(Shape.Everywhere);

        /// <summary>One point.</summary>
        public static implicit operator Area(Point at) => Of(Shape.Point, at);

        /// <summary>All within <paramref name="radius"/> on the ground plane.</summary>
        public static Area Circle(Point at, double radius) => Of(Shape.Circle, at, radius);

        /// <summary>All within <paramref name="radius"/> in three dimensions.</summary>
        public static Area Sphere(Point at, double radius) => Of(Shape.Sphere, at, radius);

        /// <summary>A circle that follows the client.</summary>
        public static Area AroundMe(double radius) => Circle(default(Point), radius).Following();

        /// <summary>From the corner with the lowest X and Y to the one with the highest.</summary>
        public static Area Rect(Point min, Point max)
        {
            Area area = Of(Shape.Rect, min);
            area._raw.To = max;
            return area;
        }

        /// <summary>It may be concave, but must not cross itself. The array is not copied.</summary>
        public static Area Polygon(params Point[] vertices)
        {
            Area area = Of(Shape.Polygon);
            area.Vertices = vertices ?? throw new ArgumentNullException(nameof(vertices));
            area._raw.VertexCount = (uint)vertices.Length;
            return area;
        }

        /// <summary>This area with its coordinates taken as relative to the client, wherever that goes.</summary>
        public Area Following()
        {
            Area area = this;
            area._raw.Flags = Flags.Follow;
            return area;
        }

        internal unsafe RawArea ToRaw(Point* pinnedVertices)
        {
            RawArea raw = _raw;
            raw.Size = (uint)sizeof(RawArea);
            raw.Vertices = pinnedVertices;
            return raw;
        }

        private static Area Of(Shape shape, Point at = default(Point), double radius = 0) =>
            new Area { _raw = new RawArea { Shape = shape, At = at, Radius = radius } };
    }
}
