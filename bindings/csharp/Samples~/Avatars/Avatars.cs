using System;
using UnityEngine;
using Vast;

/// <summary>Shares this object's position and rotation, and shows a copy of a prefab for each player nearby.</summary>
public sealed class Avatars : MonoBehaviour
{
    public string Ticket = "";
    public string PlayerName = "ann";
    public Transform Prefab;

    private Client _client;

    // Unity's y is the height, which is VAST's z.
    private Point Here => new Point(transform.position.x, transform.position.z, transform.position.y);

    // Swapping two axes mirrors the world, so turns go the other way round.
    private static Rotation ToVast(Quaternion turn) => new Rotation(-turn.x, -turn.z, -turn.y, turn.w);

    private static Quaternion ToUnity(Rotation turn) => new Quaternion(-turn.X, -turn.Z, -turn.Y, turn.W);

    private void OnEnable()
    {
        _client = Client.Connect(Ticket, Here, new ConnectOptions { Name = PlayerName });
        _client.Connected += async () =>
            await _client.Watch(Area.AroundMe(100), new WatchOptions { Types = new[] { "avatar" }, LeaveMargin = 5 });
        _client.ObjectEntered += avatar => avatar.Tag = Instantiate(Prefab);
        _client.ObjectLeft += (avatar, isRemoved) => Hide(avatar);
        _client.Closed += why => Debug.LogWarning(why.Message);
    }

    private void Update()
    {
        _client.Poll();
        if (_client.Status != Status.Online) return;
        using (_client.Batch())
        {
            _client.Move(Here);
            _client.Put("avatar", Here, new PutOptions
            {
                Rotation = ToVast(transform.rotation),
                Precision = 0.01,
                RotationPrecision = 0.001,
                Threshold = 0.1,
            });
        }
        ulong now = _client.TimeMicros;
        foreach (NetObject avatar in _client.Objects)
        {
            var shown = (Transform)avatar.Tag;
            Point at = avatar.SmoothedAt(now);
            shown.position = new Vector3((float)at.X, (float)(at.Z ?? 0), (float)at.Y);
            Rotation? turn = avatar.SmoothedRotationAt(now);
            if (turn.HasValue) shown.rotation = ToUnity(turn.Value);
        }
    }

    private void OnDisable()
    {
        if (_client == null) return;
        foreach (NetObject avatar in _client.Objects) Hide(avatar);
        _client.Dispose();
    }

    private void OnApplicationQuit()
    {
        OnDisable();
        Client.Shutdown(TimeSpan.FromSeconds(1));
    }

    private static void Hide(NetObject avatar) => Destroy(((Transform)avatar.Tag).gameObject);
}
