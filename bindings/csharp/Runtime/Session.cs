using System;
using System.Collections.Generic;
using System.Threading.Tasks;
using Vast.Native;
using static Vast.Native.Library;

namespace Vast
{
    /// <summary>Whether a client is connected. Later versions may add more.</summary>
    public enum Status
    {
        /// <summary>Neither `Connected` nor `Closed` has been raised yet.</summary>
        Connecting = 1,
        /// <summary>A matcher serves it.</summary>
        Online = 2,
        /// <summary>Its matcher is silent or gone. Operations queue until it has one again.</summary>
        Resuming = 3,
        /// <summary>The session has ended.</summary>
        Closed = 4,
    }

    /// <summary>
    /// The operations of a <see cref="Client"/>. None blocks, and they take effect in the order of the calls.
    /// What can be refused at the call throws there. Tasks complete in <see cref="Client.Poll"/>, so never block on one.
    /// </summary>
    public abstract unsafe class Session
    {
        internal readonly Owned Handle;
        internal readonly Requests Requests = new Requests();
        internal readonly FilledWatches Filled = new FilledWatches();
        private readonly Scratch _first = new Scratch(), _second = new Scratch(), _payload = new Scratch();
        private string _name;

        internal Session(Owned handle) => Handle = handle;

        /// <summary>Whether the client is connected. Unlike the rest, this works at any time.</summary>
        public Status Status =>
            !Handle.IsClosed && Check(vast_status(Handle, out uint status)) ? (Status)status : Status.Closed;

        /// <summary>The client's name.</summary>
        public string Name
        {
            get
            {
                Check(vast_name(Handle, out IntPtr name));
                return _name ?? (_name = Names.Decode((byte*)name));
            }
        }

        /// <summary>Where the client last moved to, or about where the object stands that it is attached to.</summary>
        public Point Position => Check(vast_position(Handle, out Point at)) ? at : default(Point);

        /// <summary>The id of the matcher that serves the client, if one does.</summary>
        public ulong? Matcher => Check(vast_matcher(Handle, out ulong id)) ? id : (ulong?)null;

        /// <summary>The most bytes in one publication, send, state or event.</summary>
        public int PayloadBytesMax => Check(vast_payload_size_max(Handle, out UIntPtr size)) ? (int)size : 0;

        /// <summary>The clock that all clients share, in microseconds since the Unix epoch. It never goes back.</summary>
        public ulong TimeMicros => Check(vast_time(Handle, out ulong micros)) ? micros : 0;

        /// <summary>The smoothed round-trip time to the matcher, once one has been measured.</summary>
        public TimeSpan? Rtt =>
            Check(vast_rtt(Handle, out ulong micros)) ? TimeSpan.FromTicks(10 * (long)micros) : (TimeSpan?)null;

        /// <summary>The share of the last 32 pings that got no answer, from 0 to 1.</summary>
        public double Loss => Check(vast_loss(Handle, out double loss)) ? loss : 0;

        /// <summary>Moves the client, and with it the areas that follow it.</summary>
        public void Move(Point to) => Check(vast_move(Handle, to));

        /// <summary>Once this completes, every publication begun anywhere is matched against the subscription.</summary>
        public Task<SubscriptionId> Subscribe(string channel, Area area, SubscribeOptions options = null)
        {
            RawSubscribeOptions rawOptions = (options ?? new SubscribeOptions()).ToRaw();
            byte[] rawChannel = _first.Terminated(channel, nameof(channel));
            fixed (Point* vertices = area.Vertices)
            {
                RawArea rawArea = area.ToRaw(vertices);
                Check(vast_subscribe(Handle, rawChannel, ref rawArea, ref rawOptions, out uint id, out IntPtr request));
                var given = new SubscriptionId { Value = id };
                return Requests.Add(request, _ => given);
            }
        }

        /// <summary>Once this completes, nothing more arrives for the subscription.</summary>
        public Task Unsubscribe(SubscriptionId id) => Ask(vast_unsubscribe(Handle, id.Value, out IntPtr request), request);

        /// <summary>
        /// Publishes exactly once and in order, or else at most once and never after a newer one on the channel.
        /// Returns the number that <see cref="Client.Rejected"/> would name.
        /// </summary>
        public ulong Publish(string channel, Area area, Payload payload, bool reliable = true) =>
            PublishWith(channel, area, null, payload, reliable ? 0 : Flags.Unreliable);

        /// <summary>The same, only to those of the subscribers that are in an audience.</summary>
        public ulong Publish(string channel, Area area, Audience audience, Payload payload, bool reliable = true) =>
            PublishWith(channel, area, Required(audience), payload, reliable ? 0 : Flags.Unreliable);

        /// <summary>
        /// Publishes reliably, in the background: all other traffic may overtake it, this client's own included.
        /// Bulk publications and sends keep an order of their own.
        /// </summary>
        public ulong PublishBulk(string channel, Area area, Payload payload) => PublishWith(channel, area, null, payload, Flags.Bulk);

        /// <summary>The same, only to those of the subscribers that are in an audience.</summary>
        public ulong PublishBulk(string channel, Area area, Audience audience, Payload payload) =>
            PublishWith(channel, area, Required(audience), payload, Flags.Bulk);

        private static Audience Required(Audience audience) => audience ?? throw new ArgumentNullException(nameof(audience));

        private ulong PublishWith(string channel, Area area, Audience audience, Payload payload, uint flags)
        {
            byte[] rawChannel = _first.Terminated(channel, nameof(channel));
            ArraySegment<byte> bytes = _payload.Bytes(payload);
            fixed (Point* vertices = area.Vertices)
            fixed (byte* array = bytes.Array)
            {
                RawArea rawArea = area.ToRaw(vertices);
                RawAudience rawAudience = audience?.ToRaw() ?? default(RawAudience);
                byte* start = array + bytes.Offset;
                ulong number;
                Check(audience == null
                    ? vast_publish(Handle, rawChannel, ref rawArea, start, (UIntPtr)bytes.Count, flags, out number)
                    : vast_publish_to(Handle, rawChannel, ref rawArea, ref rawAudience, start, (UIntPtr)bytes.Count, flags, out number));
                GC.KeepAlive(audience);
                return number;
            }
        }

        /// <summary>Sends reliably to one client. If there is none, <see cref="Client.Rejected"/> names the returned number.</summary>
        public ulong Send(string to, Payload payload) => SendWith(to, payload, isBulk: false);

        /// <summary>Sends in the background, as <see cref="PublishBulk(string, Area, Payload)"/> publishes.</summary>
        public ulong SendBulk(string to, Payload payload) => SendWith(to, payload, isBulk: true);

        private ulong SendWith(string to, Payload payload, bool isBulk)
        {
            byte[] rawTo = _first.Terminated(to, nameof(to));
            ArraySegment<byte> bytes = _payload.Bytes(payload);
            fixed (byte* array = bytes.Array)
            {
                ulong number;
                Check(isBulk
                    ? vast_send_bulk(Handle, rawTo, array + bytes.Offset, (UIntPtr)bytes.Count, out number)
                    : vast_send(Handle, rawTo, array + bytes.Offset, (UIntPtr)bytes.Count, out number));
                return number;
            }
        }

        /// <summary>Completes when all that came before is in effect, or fails with `Unconfirmed`.</summary>
        public Task Flush() => Ask(vast_flush(Handle, out IntPtr request), request);

        /// <summary>Completes when the send queue is at most half full.</summary>
        public Task Room() => Ask(vast_room(Handle, out IntPtr request), request);

        /// <summary>The sends within `using (client.Batch())` share packets.</summary>
        public BatchScope Batch()
        {
            Check(vast_batch_begin(Handle));
            return new BatchScope { Handle = Handle };
        }

        /// <summary>Starts to see the objects in an area. They enter nearest first, and <see cref="Client.Watched"/> follows.</summary>
        public Task<WatchId> Watch(Area area, WatchOptions options = null)
        {
            options = options ?? new WatchOptions();
            using (var types = new TextArray(options.Types, nameof(options.Types)))
            fixed (Point* vertices = area.Vertices)
            {
                RawArea rawArea = area.ToRaw(vertices);
                RawWatchOptions rawOptions = options.ToRaw(types);
                Check(vast_watch(Handle, ref rawArea, ref rawOptions, out uint id, out IntPtr request));
                var given = new WatchId { Value = id };
                return Filled.Expect(given, Requests.Add(request, _ => given));
            }
        }

        /// <summary>Ends a watch. Objects that no other watch covers leave.</summary>
        public Task Unwatch(WatchId id) => Ask(vast_unwatch(Handle, id.Value, out IntPtr request), request);

        /// <summary>Limits all watches together, in bytes of updates and to the nearest so many objects.</summary>
        public void SetBudget(uint? bytesPerSecond = null, uint? nearest = null) =>
            Check(vast_set_budget(Handle, bytesPerSecond ?? uint.MaxValue, nearest ?? uint.MaxValue));

        /// <summary>Sets the number of the first event wanted from an object, for when it enters.</summary>
        public void SetEventFloor(string name, ulong number) =>
            Check(vast_set_event_floor(Handle, _first.Terminated(name, nameof(name)), number));

        /// <summary>
        /// Makes or changes the client's object `type` or `type/id`, or an adopted one by its full name.
        /// Returns false if watchers need no new version.
        /// </summary>
        public bool Put(string name, Point at, PutOptions options = default(PutOptions))
        {
            ArraySegment<byte> state = _payload.Bytes(options.State.GetValueOrDefault());
            byte[] rawController = options.Controller == null ? null : _second.Terminated(options.Controller, nameof(options.Controller));
            RawAudience audience = options.Audience?.ToRaw() ?? default(RawAudience);
            fixed (byte* array = state.Array, controller = rawController)
            {
                RawPut put = options.ToRaw(at, array + state.Offset, state.Count);
                put.Audience = options.Audience == null ? null : &audience;
                put.Controller = controller;
                Check(vast_put(Handle, _first.Terminated(name, nameof(name)), ref put, out uint isSent));
                GC.KeepAlive(options.Audience);
                return isSent != 0;
            }
        }

        /// <summary>Appends an event to an object's ordered stream.</summary>
        public void Emit(string name, Payload payload)
        {
            ArraySegment<byte> bytes = _payload.Bytes(payload);
            fixed (byte* array = bytes.Array)
            {
                Check(vast_emit(Handle, _first.Terminated(name, nameof(name)), array + bytes.Offset, (UIntPtr)bytes.Count));
            }
        }

        /// <summary>Ends an object for everyone. For one that was given away, this only frees the name.</summary>
        public void Remove(string name) => Check(vast_remove(Handle, _first.Terminated(name, nameof(name))));

        /// <summary>Hands an object to another client. It cannot be written meanwhile, and stays if this fails.</summary>
        public Task Give(string name, string to)
        {
            byte[] rawName = _first.Terminated(name, nameof(name)), rawTo = _second.Terminated(to, nameof(to));
            return Ask(vast_give(Handle, rawName, rawTo, out IntPtr request), request);
        }

        /// <summary>Sets whether objects that others give are accepted.</summary>
        public void SetAdopts(bool adopts) => Check(vast_set_adopts(Handle, adopts ? 1U : 0U));

        /// <summary>From now on each offer of an object raises <see cref="Client.OfferReceived"/>, until <see cref="SetAdopts"/>.</summary>
        public void JudgeOffers() => Check(vast_judge_offers(Handle));

        /// <summary>
        /// Sends up to 512 bytes to whoever manages an object that this client controls, by its full name. Inputs arrive in
        /// order and at most once. Returns the number that <see cref="NetObject.LastInput"/> will confirm.
        /// </summary>
        public ulong SendInput(string name, Payload payload)
        {
            byte[] rawName = _first.Terminated(name, nameof(name));
            ArraySegment<byte> bytes = _payload.Bytes(payload);
            fixed (byte* array = bytes.Array)
            {
                Check(vast_input(Handle, rawName, array + bytes.Offset, (UIntPtr)bytes.Count, out ulong number));
                return number;
            }
        }

        /// <summary>For servers: asks who is in the game. Completes after a <see cref="Client.ClientJoined"/> for each other client so far.</summary>
        public Task Presence() => Ask(vast_presence(Handle, out IntPtr request), request);

        /// <summary>
        /// For servers: puts a client in some groups and takes it out of others, in one step. It can be in 64. Completes
        /// when that is in effect, or fails with `NotFound` or `Unconfirmed`, as the next three do.
        /// </summary>
        public Task Group(string client, IEnumerable<string> add = null, IEnumerable<string> remove = null)
        {
            using (var added = new TextArray(add, nameof(add)))
            using (var removed = new TextArray(remove, nameof(remove)))
            {
                byte[] rawClient = _first.Terminated(client, nameof(client));
                int result = vast_group(
                    Handle, rawClient, added.Pointers, added.Count, removed.Pointers, removed.Count, out IntPtr request);
                return Ask(result, request);
            }
        }

        /// <summary>For servers: makes a client stand wherever the object of this full name does.</summary>
        public Task Attach(string client, string name)
        {
            byte[] rawClient = _first.Terminated(client, nameof(client)), rawName = _second.Terminated(name, nameof(name));
            return Ask(vast_attach(Handle, rawClient, rawName, out IntPtr request), request);
        }

        /// <summary>For servers: ends that. A tethered client then sees and hears nothing by place.</summary>
        public Task Detach(string client) =>
            Ask(vast_detach(Handle, _first.Terminated(client, nameof(client)), out IntPtr request), request);

        /// <summary>For servers: ends a client's session with `Banned`, and the reason as the message. It may log in again.</summary>
        public Task Disconnect(string client, string reason)
        {
            byte[] rawClient = _first.Terminated(client, nameof(client)), rawReason = _second.Terminated(reason, nameof(reason));
            return Ask(vast_disconnect(Handle, rawClient, rawReason, out IntPtr request), request);
        }

        /// <summary>Asks an object's manager. Completes with the reply, or fails with `Refused`, `NotFound` or `TimedOut`.</summary>
        public Task<byte[]> Interact(string name, string command, Payload payload = default(Payload))
        {
            byte[] rawName = _first.Terminated(name, nameof(name));
            byte[] rawCommand = _second.Terminated(command, nameof(command));
            ArraySegment<byte> bytes = _payload.Bytes(payload);
            fixed (byte* array = bytes.Array)
            {
                int result = vast_interact(
                    Handle, rawName, rawCommand, array + bytes.Offset, (UIntPtr)bytes.Count, out IntPtr request);
                return Ask(result, request);
            }
        }

        /// <summary>Gives a fresh ticket for the same name. A session outlives its ticket, but a resume needs a valid one.</summary>
        public void Renew(string ticket) => Check(vast_renew(Handle, _first.Terminated(ticket, nameof(ticket))));

        /// <summary>Flushes, removes the client's objects and ends the session. Fails if the flush does.</summary>
        public Task Leave() => Ask(vast_leave(Handle, out IntPtr request), request);

        internal void Reply(Owned interaction, Payload payload)
        {
            ArraySegment<byte> bytes = _payload.Bytes(payload);
            fixed (byte* array = bytes.Array)
            {
                Check(vast_reply(Handle, interaction, array + bytes.Offset, (UIntPtr)bytes.Count));
            }
        }

        internal void Refuse(Owned interaction, string reason) =>
            Check(vast_refuse(Handle, interaction, _first.Terminated(reason, nameof(reason))));

        internal void Accept(Owned offer) => Check(vast_accept(Handle, offer));

        internal void Decline(Owned offer, string reason) =>
            Check(vast_decline(Handle, offer, _first.Terminated(reason, nameof(reason))));

        private Task<byte[]> Ask(int result, IntPtr request)
        {
            Check(result);
            return Requests.Add(request);
        }
    }

    /// <summary>An open batch.</summary>
    public struct BatchScope : IDisposable
    {
        internal Owned Handle;

        /// <summary>Ends it.</summary>
        public void Dispose()
        {
            if (Handle != null && !Handle.IsClosed) Check(vast_batch_end(Handle));
            Handle = null;
        }
    }
}
