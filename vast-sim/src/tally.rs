//! Counts of what the checkers judged.

use std::fmt;

/// How much the checkers had to judge. A run that demands nothing shows nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// Messages that reached a client.
    pub deliveries: usize,
    /// Reliable deliveries that the oracle demanded.
    pub demanded: usize,
    /// Those of them that a fault lost, and not silently.
    pub excused: usize,
    /// Those of these whose gap came only after a later message, which had gone around a broken link.
    pub late_gaps: usize,
    /// Demanded deliveries that their sender lost by sending more than a recipient could take.
    pub dropped: usize,
    /// Deliveries and moves whose delay had a bound.
    pub timed: usize,
    /// Times that a fresh state had to be in view before something that its writer sent after it.
    pub ordered: usize,
    /// Events about objects.
    pub sights: usize,
    /// Objects that had to be in a view at rest.
    pub in_view: usize,
    /// Handoffs that clients were told of.
    pub handoffs: usize,
    /// Gaps that clients were told of.
    pub gaps: usize,
    /// Connections that a fault broke.
    pub broken: usize,
    /// Bad inputs and bad tickets that were refused as they should be.
    pub refusals: usize,
    /// States, versions, events and messages on players' connections that were judged by audience and place.
    pub judged: usize,
    /// Inputs that had to arrive.
    pub inputs: usize,
    /// Stays of which a server had to be told exactly.
    pub stays: usize,
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            deliveries,
            demanded,
            excused,
            late_gaps,
            dropped,
            timed,
            ordered,
            sights,
            in_view,
            handoffs,
            gaps,
            broken,
            refusals,
            judged,
            inputs,
            stays,
        } = self;
        if *judged > 0 {
            write!(
                f,
                "{judged} receipts judged, {demanded} messages and {inputs} inputs demanded, "
            )?;
            return write!(f, "{stays} stays, {in_view} objects compared at rest");
        }
        write!(
            f,
            "{deliveries} deliveries ({demanded} demanded, {excused} lost to faults, {late_gaps} with a late gap, {dropped} dropped), "
        )?;
        write!(f, "{timed} delays bounded, {ordered} orders compared, ")?;
        write!(f, "{sights} object events ({in_view} objects compared at rest), ")?;
        write!(
            f,
            "{handoffs} handoffs, {gaps} gaps, {broken} connections broken, {refusals} refusals"
        )
    }
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.deliveries += other.deliveries;
        self.demanded += other.demanded;
        self.excused += other.excused;
        self.late_gaps += other.late_gaps;
        self.dropped += other.dropped;
        self.timed += other.timed;
        self.ordered += other.ordered;
        self.sights += other.sights;
        self.in_view += other.in_view;
        self.handoffs += other.handoffs;
        self.gaps += other.gaps;
        self.broken += other.broken;
        self.refusals += other.refusals;
        self.judged += other.judged;
        self.inputs += other.inputs;
        self.stays += other.stays;
    }
}
