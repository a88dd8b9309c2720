namespace Vast
{
    /// <summary>What kind of program a client is, as the cluster knows it. Later versions may add more.</summary>
    public enum Role
    {
        /// <summary>A game on a player's machine.</summary>
        Player = 1,
        /// <summary>A trusted game server.</summary>
        Server = 2,
    }
}
