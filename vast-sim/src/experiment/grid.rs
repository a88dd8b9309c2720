//! Where the matchers of an experiment stand.

use vast_core::geometry::Xy;
use vast_matcher::Placement;

/// Sites in the middles of `side` by `side` squares that are `cell` wide.
pub(super) fn grid(side: usize, cell: f64) -> impl Iterator<Item = Placement> {
    let middle = move |index: usize| (index as f64 + 0.5) * cell;
    (0..side * side)
        .map(move |index| Placement::At(Xy::new(middle(index % side), middle(index / side))))
}
