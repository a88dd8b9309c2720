//! The brute-force geometry that the checkers rely on.

use vast_core::geometry::Xy;
use vast_sim::check::enclosing_neighbours;
use vast_sim::oracle::{Figure, spot};

#[test]
fn the_oracles_know_small_cases() {
    let square = [(0.0, 0.0), (2.0, 0.0), (0.0, 2.0), (2.0, 2.0), (9.0, 0.0), (2.0, 0.0)];
    assert_eq!(enclosing_neighbours(&square.map(|(x, y)| Xy::new(x, y)), 0), [1, 2]);

    let notched = Figure::Polygon(vec![spot(0, 0), spot(4, 3), spot(8, 0), spot(4, 9)]);
    let meets = |figure: Figure| notched.meets(spot(0, 0), 0, &figure);
    assert!(meets(Figure::Point(spot(4, 3))) && !meets(Figure::Point(spot(4, 2))));
    assert!(meets(Figure::Circle(spot(4, -2), 4)) && !meets(Figure::Circle(spot(4, -2), 3)));
    assert!(meets(Figure::Rect(spot(-9, 5), spot(19, 6))));
}
