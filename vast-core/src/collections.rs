//! Hash tables whose order is the same in every run, so that a simulator seed replays.
//!
//! The seed is public. Keys that a client can choose freely belong in a `BTreeMap`, or in a table
//! whose size a per-client limit bounds.

/// A hash map with a fixed seed.
pub type Map<K, V> = std::collections::HashMap<K, V, foldhash::fast::FixedState>;
/// A hash set with a fixed seed.
pub type Set<K> = std::collections::HashSet<K, foldhash::fast::FixedState>;
