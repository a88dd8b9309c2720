//! Showing the effect of a player's inputs before the server has applied them.

use std::collections::VecDeque;

/// Past this the oldest inputs are forgotten: over 15 s of them at 60 a second.
const PENDING_MAX: usize = 1024;

/// The state of a controlled object: the manager's last, with the inputs that it has yet to apply.
///
/// ```
/// use vast_client::Prediction;
///
/// let mut x = Prediction::new(0, |x: &mut i32, step: &i32| *x += step);
/// x.apply(1, 5); // The number is what `Handle::input` has returned.
/// x.apply(2, 5);
/// assert_eq!(*x.state(), 10);
/// // An update says that the first input ran into a wall at 3.
/// x.reconcile(1, 3);
/// assert_eq!(*x.state(), 8);
/// ```
#[derive(Clone, Debug)]
pub struct Prediction<S, I> {
    state: S,
    pending: VecDeque<(u64, I)>,
    step: fn(&mut S, &I),
}

impl<S, I> Prediction<S, I> {
    /// `step` must do to a state what the manager does for one input.
    pub fn new(state: S, step: fn(&mut S, &I)) -> Self {
        Self { state, pending: VecDeque::new(), step }
    }

    /// The predicted state.
    pub fn state(&self) -> &S {
        &self.state
    }

    /// Applies an input that has just been sent under this number.
    pub fn apply(&mut self, number: u64, input: I) {
        (self.step)(&mut self.state, &input);
        if self.pending.len() == PENDING_MAX {
            self.pending.pop_front();
        }
        self.pending.push_back((number, input));
    }

    /// Starts again from the manager's `state`, and applies the inputs after
    /// [`last_input`](crate::Object::last_input) to it.
    pub fn reconcile(&mut self, last_input: u64, state: S) {
        self.pending.retain(|(number, _)| *number > last_input);
        self.state = state;
        self.pending.iter().for_each(|(_, input)| (self.step)(&mut self.state, input));
    }
}
