using System;
using System.Collections.Generic;
using Vast.Native;
using static Vast.Native.Library;

namespace Vast
{
    /// <summary>
    /// A session with a cluster, for one thread at a time. Call <see cref="Poll"/> in each frame: all events are
    /// raised from there. A native thread keeps the session alive, however long the game goes without polling.
    /// </summary>
    public sealed unsafe class Client : Session, IDisposable
    {
        private readonly Dictionary<string, NetObject> _objects = new Dictionary<string, NetObject>();
        private readonly Names _names = new Names();
        private readonly Scratch _received = new Scratch();
        private bool _isPolling, _hasEnded;

        private Client(Owned handle) : base(handle) { }

        /// <summary>The client has been admitted, and operations work from here on.</summary>
        public event Action Connected;

        /// <summary>The session has ended, or never began. This is the last event.</summary>
        public event Action<VastException> Closed;

        /// <summary>A publication matched a subscription.</summary>
        public event Action<Message> MessageReceived;

        /// <summary>Another client sent to this one by name.</summary>
        public event Action<Message> DirectReceived;

        /// <summary>An object came into view.</summary>
        public event Action<NetObject> ObjectEntered;

        /// <summary>An object in view has a higher version. Versions in between may be skipped.</summary>
        public event Action<NetObject> ObjectUpdated;

        /// <summary>An object is no longer in view, and whether that is because it has been removed.</summary>
        public event Action<NetObject, bool> ObjectLeft;

        /// <summary>All that was in a watch's area when it took effect has entered. This follows the watch's task.</summary>
        public event Action<WatchId> Watched;

        /// <summary>An object in view emitted an event.</summary>
        public event Action<ObjectEvent> ObjectEmitted;

        /// <summary>An object no longer kept some unsent events: its name, the first one's number, and how many.</summary>
        public event Action<string, ulong, ulong> EventsSkipped;

        /// <summary>Another client waits for a reply about an object that this one manages.</summary>
        public event Action<Interaction> InteractionReceived;

        /// <summary>The controller of an object that this client manages has sent an input.</summary>
        public event Action<ObjectInput> InputReceived;

        /// <summary>Another client waits to hear whether this one, which judges offers, takes an object.</summary>
        public event Action<Offer> OfferReceived;

        /// <summary>After <see cref="Session.Presence"/>: another client is in the game. Its name, its role and its groups.</summary>
        public event Action<string, Role, IReadOnlyList<string>> ClientJoined;

        /// <summary>The client of this name no longer is.</summary>
        public event Action<string, LeaveCause> ClientLeft;

        /// <summary>This client now manages an object: the object as it was when given, and who gave it. Write it by its full name.</summary>
        public event Action<NetObject, string> ObjectAdopted;

        /// <summary>This client has lost the object of this name, through no act of its own.</summary>
        public event Action<string, VastException> ObjectRevoked;

        /// <summary>An operation without a task was refused. If it was a publication or a send, this is its number.</summary>
        public event Action<ulong?, VastException> Rejected;

        /// <summary>The matcher of this id serves the client from here on. Nothing needs doing.</summary>
        public event Action<ulong> HandedOff;

        /// <summary>Reliable messages may have been lost before this point, as after a resume.</summary>
        public event Action Gap;

        /// <summary>The objects in view, as of the events raised so far. A `foreach` over them allocates nothing.</summary>
        public Dictionary<string, NetObject>.ValueCollection Objects => _objects.Values;

        /// <summary>Starts to join the cluster that the ticket names. <see cref="Connected"/> or <see cref="Closed"/> follows.</summary>
        public static Client Connect(string ticket, Point at, ConnectOptions options = null)
        {
            if (vast_abi_version() < AbiVersion)
                throw new NotSupportedException("the native library `vast` is older than this package; build it again");
            options = options ?? new ConnectOptions();
            byte[] rawName = options.Name == null ? null : new Scratch().Terminated(options.Name, nameof(options.Name));
            fixed (byte* name = rawName)
            {
                RawConnectOptions raw = options.ToRaw(name);
                raw.Flags |= Flags.Watched;
                Check(vast_connect(new Scratch().Terminated(ticket, nameof(ticket)), at, ref raw, out IntPtr client));
                return new Client(new Owned(client, vast_client_free));
            }
        }

        /// <summary>
        /// Blocks until every client has left, and tells whether that happened in time. Dispose them all and call
        /// this before the process exits, or the last sends may not go out.
        /// </summary>
        public static bool Shutdown(TimeSpan timeout) => Check(vast_shutdown(Milliseconds.Of(timeout, nameof(timeout))));

        /// <summary>The object in view that has this full name, or null.</summary>
        public NetObject Find(string name) => _objects.TryGetValue(name, out NetObject found) ? found : null;

        /// <summary>
        /// Raises the waiting events, up to a limit, and completes the tasks that have ended. Returns how many events
        /// there were. A handler's exception comes out of here, and the next call carries on after that event.
        /// </summary>
        public int Poll(int eventsMax = int.MaxValue)
        {
            if (Handle.IsClosed) throw new ObjectDisposedException(nameof(Client));
            if (_isPolling) throw new InvalidOperationException("Poll cannot be called from a handler");
            _isPolling = true;
            try
            {
                Requests.Collect();
                int count = 0;
                for (; count < eventsMax && !_hasEnded; count++)
                {
                    if (!Check(vast_poll(Handle, out IntPtr next))) break;
                    Raise((RawEvent*)next);
                }
                Requests.Complete();
                while (!_hasEnded && Filled.TryTake(out WatchId watch)) Watched?.Invoke(watch);
                return count;
            }
            finally
            {
                _isPolling = false;
            }
        }

        /// <summary>Leaves in the background, and fails the open tasks. No more events are raised.</summary>
        public void Dispose()
        {
            _hasEnded = true;
            // First, or the client's own thread could end some of them with another reason.
            Requests.EndAll();
            Handle.Dispose();
            foreach (NetObject seen in _objects.Values) seen.Release();
            _objects.Clear();
            // Those that their continuations have made.
            Requests.EndAll();
        }

        // A handler may dispose the client, so nothing reads `raw` after one has run.
        private void Raise(RawEvent* raw)
        {
            switch (raw->Kind)
            {
                case EventKind.Connected:
                    Connected?.Invoke();
                    break;
                case EventKind.Closed:
                    _hasEnded = true;
                    Closed?.Invoke(Error(raw));
                    break;
                case EventKind.Message:
                    MessageReceived?.Invoke(Message(raw, (raw->Flags & Flags.IsReliable) != 0));
                    break;
                case EventKind.Direct:
                    DirectReceived?.Invoke(Message(raw, true));
                    break;
                case EventKind.Enter:
                    NetObject entered = See(raw->Object);
                    ObjectEntered?.Invoke(entered);
                    break;
                case EventKind.Update:
                    NetObject updated = See(raw->Object);
                    ObjectUpdated?.Invoke(updated);
                    break;
                case EventKind.Leave:
                    NetObject left = See(raw->Object);
                    _objects.Remove(left.Name);
                    left.Release();
                    ObjectLeft?.Invoke(left, (raw->Flags & Flags.IsRemoved) != 0);
                    break;
                case EventKind.Emitted:
                    ObjectEmitted?.Invoke(new ObjectEvent
                    {
                        ObjectName = _names.Get(raw->ObjectName),
                        Number = raw->Number,
                        Payload = _received.Copy(raw->Payload, raw->PayloadSize),
                    });
                    break;
                case EventKind.Skipped:
                    EventsSkipped?.Invoke(_names.Get(raw->ObjectName), raw->Number, raw->Count);
                    break;
                case EventKind.Interaction:
                    InteractionReceived?.Invoke(new Interaction(this, raw, _names));
                    break;
                case EventKind.Adopted:
                    ObjectAdopted?.Invoke(new NetObject(raw->Object, _names), _names.Get(raw->From));
                    break;
                case EventKind.Revoked:
                    ObjectRevoked?.Invoke(_names.Get(raw->ObjectName), Error(raw));
                    break;
                case EventKind.Rejected:
                    Rejected?.Invoke((raw->Flags & Flags.HasNumber) != 0 ? raw->Number : (ulong?)null, Error(raw));
                    break;
                case EventKind.Handoff:
                    HandedOff?.Invoke(raw->Matcher);
                    break;
                case EventKind.Gap:
                    Gap?.Invoke();
                    break;
                case EventKind.Watched:
                    Filled.Hold((uint)raw->Number);
                    break;
                case EventKind.Input:
                    InputReceived?.Invoke(new ObjectInput
                    {
                        From = _names.Get(raw->From),
                        ObjectName = _names.Get(raw->ObjectName),
                        Number = raw->Number,
                        Payload = _received.Copy(raw->Payload, raw->PayloadSize),
                    });
                    break;
                case EventKind.Offer:
                    OfferReceived?.Invoke(new Offer(this, raw, _names));
                    break;
                case EventKind.Joined:
                    var groups = new string[raw->GroupCount];
                    for (int index = 0; index < groups.Length; index++) groups[index] = _names.Get(raw->Groups[index]);
                    ClientJoined?.Invoke(_names.Get(raw->From), raw->Role, groups);
                    break;
                case EventKind.Left:
                    ClientLeft?.Invoke(_names.Get(raw->From), raw->Cause);
                    break;
            }
        }

        private NetObject See(RawObject* raw)
        {
            string name = _names.Get(raw->Name);
            if (_objects.TryGetValue(name, out NetObject seen))
            {
                seen.Update(raw, _names);
                return seen;
            }
            // Each object in view keeps three names in use: its own, its manager's and its controller's.
            _names.Needed = 3 * (_objects.Count + 1);
            return _objects[name] = new NetObject(raw, _names);
        }

        private Message Message(RawEvent* raw, bool isReliable) => new Message
        {
            From = _names.Get(raw->From),
            Role = raw->Role,
            Channel = _names.Get(raw->Channel),
            IsReliable = isReliable,
            Payload = _received.Copy(raw->Payload, raw->PayloadSize),
        };

        private static VastException Error(RawEvent* raw) => new VastException(raw->Error, Names.Decode(raw->Message));
    }
}
