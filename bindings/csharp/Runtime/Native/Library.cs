using System;
using System.Runtime.InteropServices;

namespace Vast.Native
{
    /// <summary>The functions of vast.h, which describes them.</summary>
    internal static unsafe class Library
    {
#if UNITY_IOS && !UNITY_EDITOR
        private const string File = "__Internal";
#else
        private const string File = "vast";
#endif
        private const CallingConvention Cdecl = CallingConvention.Cdecl;

        internal const uint AbiVersion = 3;
        internal const int Ok = 0;
        internal const int Pending = 1;

        /// <summary>Throws on an error, and tells whether the result is there rather than pending.</summary>
        internal static bool Check(int result)
        {
            if (result < 0) throw Failure(result);
            return result == Ok;
        }

        internal static VastException Failure(int result) =>
            new VastException((ErrorKind)result, Names.Decode(vast_error_message()));

        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern uint vast_abi_version();
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern byte* vast_error_message();
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_shutdown(uint timeoutMs);

        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_connect(
            byte[] ticket, Point position, ref RawConnectOptions options, out IntPtr client);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_poll(Owned client, out IntPtr next);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_renew(Owned client, byte[] ticket);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_leave(Owned client, out IntPtr request);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern void vast_client_free(IntPtr client);

        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_status(Owned client, out uint status);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_name(Owned client, out IntPtr name);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_position(Owned client, out Point position);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_matcher(Owned client, out ulong matcher);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_payload_size_max(Owned client, out UIntPtr size);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_time(Owned client, out ulong timeUs);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_rtt(Owned client, out ulong rttUs);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_loss(Owned client, out double loss);

        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_move(Owned client, Point position);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_publish(
            Owned client, byte[] channel, ref RawArea area, byte* payload, UIntPtr size, uint flags, out ulong number);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_publish_to(
            Owned client, byte[] channel, ref RawArea area, ref RawAudience audience, byte* payload, UIntPtr size, uint flags,
            out ulong number);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_send(Owned client, byte[] to, byte* payload, UIntPtr size, out ulong number);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_send_bulk(Owned client, byte[] to, byte* payload, UIntPtr size, out ulong number);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_flush(Owned client, out IntPtr request);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_room(Owned client, out IntPtr request);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_batch_begin(Owned client);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_batch_end(Owned client);

        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_subscribe(
            Owned client, byte[] channel, ref RawArea area, ref RawSubscribeOptions options, out uint id, out IntPtr request);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_unsubscribe(Owned client, uint id, out IntPtr request);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_watch(
            Owned client, ref RawArea area, ref RawWatchOptions options, out uint id, out IntPtr request);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_unwatch(Owned client, uint id, out IntPtr request);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_set_budget(Owned client, uint bytesPerSecond, uint nearest);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_set_event_floor(Owned client, byte[] name, ulong number);

        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_put(Owned client, byte[] name, ref RawPut put, out uint isSent);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_emit(Owned client, byte[] name, byte* payload, UIntPtr size);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_remove(Owned client, byte[] name);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_give(Owned client, byte[] name, byte[] to, out IntPtr request);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_set_adopts(Owned client, uint adopts);

        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_judge_offers(Owned client);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_accept(Owned client, Owned offer);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_decline(Owned client, Owned offer, byte[] reason);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_offer_clone(IntPtr offer, out IntPtr copy);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern void vast_offer_free(IntPtr offer);

        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_input(Owned client, byte[] name, byte* payload, UIntPtr size, out ulong number);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_presence(Owned client, out IntPtr request);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_group(
            Owned client, byte[] name, IntPtr* add, uint addCount, IntPtr* remove, uint removeCount, out IntPtr request);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_attach(Owned client, byte[] name, byte[] target, out IntPtr request);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_detach(Owned client, byte[] name, out IntPtr request);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_disconnect(Owned client, byte[] name, byte[] reason, out IntPtr request);

        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_interact(
            Owned client, byte[] name, byte[] command, byte* payload, UIntPtr size, out IntPtr request);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_reply(Owned client, Owned interaction, byte* payload, UIntPtr size);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_refuse(Owned client, Owned interaction, byte[] reason);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_interaction_clone(IntPtr interaction, out IntPtr copy);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern void vast_interaction_free(IntPtr interaction);

        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_object_predicted(Owned source, ulong timeUs, out Point position);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_object_smoothed(Owned source, ulong timeUs, out Point position);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_object_smoothed_rotation(Owned source, ulong timeUs, out Rotation rotation);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_object_clone(RawObject* source, out IntPtr copy);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_object_assign(Owned copy, RawObject* source);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern void vast_object_free(IntPtr copy);

        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_request_poll(Owned request);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern int vast_request_reply(Owned request, out IntPtr reply, out UIntPtr size);
        [DllImport(File, CallingConvention = Cdecl)]
        internal static extern void vast_request_free(IntPtr request);
    }
}
