//! The matchers that report here, and what each last said.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use vast_core::geometry::{Rect, Xy};
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::cluster::{Order, Phase, Report};
use vast_core::wire::revision::Revision;

use crate::settings::EntrySettings;

/// An admitted client that has not shown up in a report by then is not coming.
const ARRIVAL_WAIT: Duration = Duration::from_secs(1);
/// Lag that lasts this long comes from load.
const LAG_SUSTAINED: Duration = Duration::from_secs(2);
/// How long a matcher's capacity is remembered. Forgetting it as soon as the load has gone would hand
/// the same clients straight back.
const CAPACITY_MEMORY: Duration = Duration::from_secs(60);
/// With fewer clients than this, lag or a full core has some cause that moving them will not cure.
const STRAINING_CLIENTS_MIN: u32 = 32;
const SAMPLE_MAX: usize = 256;

/// Orders that wait for the end of the turn.
pub(crate) type Orders = Vec<(MatcherId, Order)>;

pub(crate) struct Member {
    pub(crate) report: Report,
    pub(crate) heard: Time,
    /// The clients above which it counts as busy.
    pub(crate) busy_clients: u32,
    pub(crate) quota: Option<u32>,
    /// When each client was sent here that no report has counted yet.
    arrivals: VecDeque<Time>,
    lagging_since: Option<Time>,
    /// When it last lagged, and with how many clients.
    last_lag: Option<(Time, u32)>,
    /// When it last said how many of its clients its core carries, and that number.
    carried: Option<(Time, u32)>,
}

impl Member {
    pub(crate) fn id(&self) -> MatcherId {
        self.report.contact.id
    }

    /// Its clients, with those on their way.
    pub(crate) fn clients(&self) -> u32 {
        self.report.clients.saturating_add(self.arrivals.len() as u32)
    }

    /// The clients that its core carries, if it has lately come near that.
    pub(crate) fn clients_carried(&self) -> u32 {
        self.carried.map_or(u32::MAX, |(_, clients)| clients)
    }

    pub(crate) fn expect_client(&mut self, now: Time) {
        self.arrivals.push_back(now);
    }

    pub(crate) fn is_leaving(&self) -> bool {
        matches!(self.report.phase, Phase::Draining | Phase::Retiring)
    }

    /// Its site, if it serves a region and takes clients.
    pub(crate) fn active_site(&self) -> Option<Xy> {
        self.report.site.filter(|_| self.report.phase == Phase::Active)
    }

    fn update(&mut self, now: Time, report: Report, settings: &EntrySettings) {
        let arrived = report.clients.saturating_sub(self.report.clients) as usize;
        let overdue = self.arrivals.partition_point(|&sent| now - sent >= ARRIVAL_WAIT);
        self.arrivals.drain(..arrived.max(overdue).min(self.arrivals.len()));

        let lags = report.lag > settings.busy_lag && report.clients >= STRAINING_CLIENTS_MIN;
        self.lagging_since = lags.then(|| self.lagging_since.unwrap_or(now));
        if self.lagging_since.is_some_and(|since| now - since >= LAG_SUSTAINED) {
            self.last_lag = Some((now, report.clients));
        }
        self.last_lag.take_if(|(when, _)| now - *when > CAPACITY_MEMORY);
        self.carried.take_if(|(when, _)| now - *when > CAPACITY_MEMORY);
        if let Some(carried) =
            report.clients_carried.filter(|_| report.clients >= STRAINING_CLIENTS_MIN)
        {
            self.carried = Some((now, carried.max(1)));
        }

        let lagged_at = self.last_lag.map_or(u32::MAX, |(_, clients)| clients);
        let most = report.clients_max.min(lagged_at).min(self.clients_carried());
        self.busy_clients = settings.busy_clients.min(most - most / 5).max(1);
        self.report = report;
        self.heard = now;
    }
}

#[derive(Default)]
pub(crate) struct Membership {
    members: BTreeMap<MatcherId, Member>,
}

impl Membership {
    /// Takes a report. Returns whether the matcher is new, or its phase or obedience has changed.
    pub(crate) fn update(
        &mut self,
        now: Time,
        mut report: Report,
        settings: &EntrySettings,
    ) -> bool {
        report.site.take_if(|site| site.check().is_err());
        report.rest_site.take_if(|site| site.check().is_err());
        report.name_plane.take_if(|plane| plane.check().is_err());
        report.sample.truncate(SAMPLE_MAX);
        report.sample.retain(|&[x, y]| Xy::new(x.into(), y.into()).check().is_ok());

        let mut changed = false;
        let member = self.members.entry(report.contact.id).or_insert_with(|| {
            changed = true;
            Member {
                report: report.clone(),
                heard: now,
                busy_clients: settings.busy_clients,
                quota: None,
                arrivals: VecDeque::new(),
                lagging_since: None,
                last_lag: None,
                carried: None,
            }
        });
        changed |= (member.report.phase, member.report.obeys) != (report.phase, report.obeys);
        member.update(now, report, settings);
        changed
    }

    pub(crate) fn remove(&mut self, id: MatcherId) -> Option<Member> {
        self.members.remove(&id)
    }

    pub(crate) fn get(&self, id: MatcherId) -> Option<&Member> {
        self.members.get(&id)
    }

    pub(crate) fn get_mut(&mut self, id: MatcherId) -> Option<&mut Member> {
        self.members.get_mut(&id)
    }

    /// By rising id.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Member> {
        self.members.values()
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Member> {
        self.members.values_mut()
    }

    /// The newest that every matcher speaks.
    pub(crate) fn revision(&self) -> Revision {
        let revisions = self.iter().map(|member| Revision::agreed(member.report.revision));
        revisions.min().unwrap_or(Revision::NEWEST)
    }

    /// The active matchers and their sites, by rising id.
    pub(crate) fn active(&self) -> impl Iterator<Item = (&Member, Xy)> {
        self.iter().filter_map(|member| Some((member, member.active_site()?)))
    }

    /// The rectangle that the running overlay hashes names onto.
    pub(crate) fn name_plane(&self) -> Option<Rect> {
        let placed = self.iter().filter(|member| member.report.site.is_some());
        let members = self.active().map(|(member, _)| member).chain(placed);
        members.filter_map(|member| member.report.name_plane).next()
    }
}
