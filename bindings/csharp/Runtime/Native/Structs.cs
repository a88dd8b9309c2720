// The structs and constants of vast.h, which describes them.

using System;
using System.Runtime.InteropServices;

namespace Vast.Native
{
    internal enum Shape : uint
    {
        Point = 1, Circle, Rect, Polygon, Sphere, Everywhere,
    }

    internal enum EventKind : uint
    {
        Connected = 1, Closed, Message, Direct, Enter, Update, Leave, Emitted, Skipped,
        Interaction, Adopted, Revoked, Rejected, Handoff, Gap, Watched, Input, Offer, Joined, Left,
    }

    internal static class Flags
    {
        internal const uint Follow = 1, Echo = 1, Unreliable = 1, Bulk = 2;
        internal const uint Adopt = 1, NoAdopt = 2, Watched = 4, JudgeOffers = 8;
        internal const uint ServersOnly = 2, All = 1, Anywhere = 2;
        internal const uint Threshold = 1, EventsKept = 2, Precision = 4, RotationPrecision = 8, LastInput = 16;
        internal const uint IsReliable = 1, IsRemoved = 2, HasNumber = 4;
    }

    [StructLayout(LayoutKind.Sequential)]
    internal unsafe struct RawArea
    {
        internal uint Size;
        internal Shape Shape;
        internal uint Flags, VertexCount;
        internal Point* Vertices;
        internal Point At, To;
        internal double Radius;
    }

    [StructLayout(LayoutKind.Sequential)]
    internal unsafe struct RawConnectOptions
    {
        internal uint Size, Flags;
        internal byte* Name;
        internal uint ConnectTimeoutMs, ResumeTimeoutMs, ReplyTimeoutMs;
        internal ulong SendBytesMax, EventBytesMax;
    }

    [StructLayout(LayoutKind.Sequential)]
    internal struct RawSubscribeOptions
    {
        internal uint Size, Flags, Replaces;
    }

    [StructLayout(LayoutKind.Sequential)]
    internal unsafe struct RawWatchOptions
    {
        internal uint Size, Flags, Replaces, TypeCount;
        internal IntPtr* Types;
        internal uint FalloffSleepMs;
        internal double FalloffNear, FalloffFar, LeaveMargin;
    }

    [StructLayout(LayoutKind.Sequential)]
    internal unsafe struct RawAudience
    {
        internal uint Size, Flags, NameCount, GroupCount;
        internal IntPtr* Names, Groups;
    }

    [StructLayout(LayoutKind.Sequential)]
    internal unsafe struct RawPut
    {
        internal uint Size, Flags;
        internal Point Position;
        internal Velocity Velocity;
        internal uint EventsKept;
        internal byte* State;
        internal UIntPtr StateSize;
        internal double Threshold;
        internal Rotation Rotation;
        internal double Precision, RotationPrecision;
        internal RawAudience* Audience;
        internal byte* Controller;
        internal ulong LastInput;
    }

    [StructLayout(LayoutKind.Sequential)]
    internal unsafe struct RawObject
    {
        internal IntPtr Internal;
        internal byte* Name, Owner, Type, Id, Manager, State;
        internal UIntPtr StateSize;
        internal ulong Birth, Version;
        internal Point Position;
        internal Velocity Velocity;
        internal uint HasRotation;
        internal Rotation Rotation;
        internal Role Role;
        internal uint HasAudience;
        internal byte* Controller;
        internal ulong LastInput;
    }

    [StructLayout(LayoutKind.Sequential)]
    internal unsafe struct RawEvent
    {
        internal EventKind Kind;
        internal uint Flags;
        internal byte* From, Channel, Command, ObjectName;
        internal RawObject* Object;
        internal IntPtr Interaction;
        internal byte* Payload;
        internal UIntPtr PayloadSize;
        internal ulong Number, Count, Matcher;
        internal byte* Message;
        internal ErrorKind Error;
        internal Role Role;
        internal LeaveCause Cause;
        internal uint GroupCount;
        internal byte** Groups;
        internal IntPtr Offer;
    }
}
