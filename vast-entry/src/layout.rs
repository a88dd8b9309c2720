//! Finds sites whose cells hold equal shares of a crowd. Pure geometry.

use vast_core::collections::Map;
use vast_core::geometry::{COORDINATE_MAX, Xy};

/// More samples than this are thinned.
const DOTS_MAX: usize = 4096;
/// The distances that one `refine` may compute, which keeps it to some milliseconds.
const REFINE_WORK_MAX: usize = 8_000_000;
const SWEEPS_MAX: usize = 8;
/// The lengths of the nudges tried, as shares of the distance to the nearest other site.
const NUDGES: [f64; 3] = [0.5, 0.2, 0.06];
/// A new layout must cut the overload by this share of the overload or of one matcher's load,
/// whichever is more. Less could be noise in the samples. Since each move lowers the overload, none
/// can undo another.
const GAIN_MIN: f64 = 0.12;

const DIAGONAL: f64 = std::f64::consts::FRAC_1_SQRT_2;
const COMPASS: [(f64, f64); 8] = [
    (1.0, 0.0),
    (DIAGONAL, DIAGONAL),
    (0.0, 1.0),
    (-DIAGONAL, DIAGONAL),
    (-1.0, 0.0),
    (-DIAGONAL, -DIAGONAL),
    (0.0, -1.0),
    (DIAGONAL, -DIAGONAL),
];

/// A sampled position that stands for `weight` clients.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Dot {
    pub(crate) at: Xy,
    pub(crate) weight: f64,
}

/// A crowd to be shared among some movable sites, amid others that stay.
pub(crate) struct Problem {
    dots: Vec<Dot>,
    fixed: Vec<Xy>,
    /// The loads of the fixed sites that border on the crowd, and so may be left some of it.
    border_loads: Vec<f64>,
    /// For each dot, the squared distance to the nearest of those, and its index.
    to_border: Vec<(f64, usize)>,
    load_max: f64,
    distance_min: f64,
}

impl Problem {
    /// Each of `fixed` is a site, weighted by the load that it has already.
    pub(crate) fn new(dots: Vec<Dot>, fixed: &[Dot], load_max: f64, distance_min: f64) -> Self {
        let merge = |run: &[Dot]| Dot { at: run[0].at, weight: run.iter().map(|d| d.weight).sum() };
        let dots: Vec<Dot> = dots.chunks(dots.len().div_ceil(DOTS_MAX).max(1)).map(merge).collect();
        let (mut border, mut border_loads) = (Map::default(), Vec::new());
        let to_border = dots.iter().map(|dot| {
            let (distance, site) = nearest(dot.at, fixed.iter().map(|site| &site.at).enumerate());
            let index = *border.entry(site).or_insert_with(|| {
                // Capped, so that an overload that the site has already does not count against a layout.
                border_loads.push(fixed.get(site).map_or(0.0, |site| site.weight.min(load_max)));
                border_loads.len() - 1
            });
            (distance, index)
        });
        let to_border = to_border.collect();
        let fixed = fixed.iter().map(|site| site.at).collect();
        Self { dots, fixed, border_loads, to_border, load_max, distance_min }
    }

    /// New places for the sites at `current`, in the same order, if they are a real gain.
    pub(crate) fn solve(&self, current: &[Xy]) -> Option<Vec<Xy>> {
        if current.len() < 2 || self.dots.is_empty() {
            return None;
        }
        let is_gain = |from: f64, to: f64| from - to >= GAIN_MIN * from.max(self.load_max);
        let nudged = self.refine(current.to_vec());
        let fresh = self.refine(self.bisect(current.len()));
        let [before, if_nudged, if_fresh] = [current, &nudged, &fresh].map(|s| self.overload(s));
        // Nudging costs fewer handoffs, so starting afresh has to be clearly better.
        if is_gain(if_nudged, if_fresh) && is_gain(before, if_fresh) {
            Some(assign(current, fresh))
        } else {
            is_gain(before, if_nudged).then_some(nudged)
        }
    }

    /// The centres of `count` parts of equal weight, moved apart where they are too near.
    fn bisect(&self, count: usize) -> Vec<Xy> {
        let mut centres = Vec::with_capacity(count);
        split(&mut self.dots.clone(), count, &mut centres);
        let mut taken = self.fixed.clone();
        for centre in centres {
            taken.push(clear_of(centre, &taken, self.distance_min));
        }
        taken.split_off(self.fixed.len())
    }

    /// For each dot, the squared distance to the nearest site but `skip`, and that site's index.
    /// The border's sites are numbered after `sites`.
    fn owners(&self, sites: &[Xy], skip: Option<usize>) -> Vec<(f64, usize)> {
        let owner = |(dot, &(distance, border)): (&Dot, &(f64, usize))| {
            let movable = sites.iter().enumerate().filter(|(index, _)| Some(*index) != skip);
            let best = nearest(dot.at, movable);
            if distance < best.0 { (distance, sites.len() + border) } else { best }
        };
        self.dots.iter().zip(&self.to_border).map(owner).collect()
    }

    /// The loads of `count` movable sites and then of the border's, given each dot's owner.
    fn loads(&self, count: usize, owners: impl Iterator<Item = usize>) -> Vec<f64> {
        let mut loads = vec![0.0; count];
        loads.extend(&self.border_loads);
        for (dot, owner) in self.dots.iter().zip(owners) {
            loads[owner] += dot.weight;
        }
        loads
    }

    /// The clients above `load_max`.
    fn overload(&self, sites: &[Xy]) -> f64 {
        let owners = self.owners(sites, None).into_iter().map(|(_, owner)| owner);
        self.loads(sites.len(), owners).iter().map(|load| (load - self.load_max).max(0.0)).sum()
    }

    /// Nudges one site after another while that evens the loads. The centres from `bisect` need
    /// this: their Voronoi cells differ from the parts that it cut, most of all beside a dense crowd.
    fn refine(&self, mut sites: Vec<Xy>) -> Vec<Xy> {
        let count = sites.len();
        let work = count * self.dots.len() * (count + NUDGES.len() * COMPASS.len());
        for _ in 0..SWEEPS_MAX.min(REFINE_WORK_MAX / work) {
            let before = sites.clone();
            for index in 0..count {
                sites[index] = self.best_nudge(&sites, index);
            }
            if sites == before {
                break;
            }
        }
        sites
    }

    fn best_nudge(&self, sites: &[Xy], index: usize) -> Xy {
        let rivals = self.owners(sites, Some(index));
        let unevenness = |site: Xy| {
            let owners = self.dots.iter().zip(&rivals).map(|(dot, &(distance, rival))| {
                if dot.at.distance_squared(site) < distance { index } else { rival }
            });
            self.loads(sites.len(), owners).iter().map(|load| load * load).sum::<f64>()
        };
        let others = || sites[..index].iter().chain(&sites[index + 1..]).chain(&self.fixed);
        let from = sites[index];
        let reach = nearest(from, others().enumerate()).0.sqrt().max(self.distance_min);
        let mut best = (unevenness(from) - 1e-3 * self.load_max * self.load_max, from);
        for nudge in NUDGES {
            for site in around(from, nudge * reach) {
                let score = unevenness(site);
                if score < best.0 && is_clear(site, others(), self.distance_min) {
                    best = (score, site);
                }
            }
        }
        best.1
    }
}

/// The squared distance to the nearest of `sites`, and its index.
fn nearest<'a>(at: Xy, sites: impl Iterator<Item = (usize, &'a Xy)>) -> (f64, usize) {
    let distances = sites.map(|(index, site)| (site.distance_squared(at), index));
    distances.fold((f64::INFINITY, 0), |best, next| if next.0 < best.0 { next } else { best })
}

fn around(centre: Xy, radius: f64) -> impl Iterator<Item = Xy> {
    let valid = |value: f64| value.clamp(-COORDINATE_MAX, COORDINATE_MAX);
    let along = move |(x, y)| Xy::new(valid(centre.x + radius * x), valid(centre.y + radius * y));
    COMPASS.into_iter().map(move |direction: (f64, f64)| along(direction))
}

/// Cuts `dots` across their wider spread again and again, and appends the centres of the parts.
fn split(dots: &mut [Dot], parts: usize, centres: &mut Vec<Xy>) {
    let total: f64 = dots.iter().map(|dot| dot.weight).sum();
    let mean = |value: &dyn Fn(Xy) -> f64| {
        dots.iter().map(|dot| dot.weight * value(dot.at)).sum::<f64>()
            / total.max(f64::MIN_POSITIVE)
    };
    let centre = Xy::new(mean(&|at| at.x), mean(&|at| at.y));
    if parts == 1 || dots.len() < 2 {
        centres.extend(std::iter::repeat_n(centre, parts));
        return;
    }
    let is_wide = mean(&|at| (at.x - centre.x).abs()) >= mean(&|at| (at.y - centre.y).abs());
    let key = |dot: &Dot| if is_wide { dot.at.x } else { dot.at.y };
    dots.sort_by(|a, b| key(a).total_cmp(&key(b)));
    let low_parts = parts / 2;
    let mut wanted = total * low_parts as f64 / parts as f64;
    let cut = dots.iter().position(|dot| {
        wanted -= dot.weight;
        wanted < 0.0
    });
    let (low, high) = dots.split_at_mut(cut.unwrap_or(0).clamp(1, dots.len() - 1));
    split(low, low_parts, centres);
    split(high, parts - low_parts, centres);
}

/// Orders `goals` so that no two sites would travel less by swapping theirs.
fn assign(current: &[Xy], mut goals: Vec<Xy>) -> Vec<Xy> {
    for _ in 0..current.len() {
        let mut has_swapped = false;
        for a in 0..current.len() {
            for b in 0..a {
                let cost = |to_a: Xy, to_b: Xy| {
                    current[a].distance_squared(to_a) + current[b].distance_squared(to_b)
                };
                if cost(goals[b], goals[a]) < cost(goals[a], goals[b]) {
                    goals.swap(a, b);
                    has_swapped = true;
                }
            }
        }
        if !has_swapped {
            break;
        }
    }
    goals
}

pub(crate) fn is_clear<'a>(at: Xy, mut sites: impl Iterator<Item = &'a Xy>, distance: f64) -> bool {
    sites.all(|site| site.distance_squared(at) >= distance * distance)
}

/// `wanted`, or a point near it that keeps `distance` from all of `taken`.
pub(crate) fn clear_of(wanted: Xy, taken: &[Xy], distance: f64) -> Xy {
    // Each site blocks only a few of these points, so one circle more than there are sites is enough.
    let rings =
        (1..=taken.len() + 1).flat_map(|ring| around(wanted, 1.01 * distance * ring as f64));
    let mut candidates = std::iter::once(wanted).chain(rings);
    candidates.find(|&at| is_clear(at, taken.iter(), distance)).unwrap_or(wanted)
}

/// The centre of that half of a matcher's clients which is farther from its site.
pub(crate) fn far_half(sample: &[[f32; 2]], site: Xy) -> Xy {
    let dot = |&[x, y]: &[f32; 2]| Dot { at: Xy::new(x.into(), y.into()), weight: 1.0 };
    let mut centres = Vec::new();
    if !sample.is_empty() {
        split(&mut sample.iter().map(dot).collect::<Vec<_>>(), 2, &mut centres);
    }
    centres.into_iter().max_by_key(|at| at.distance_squared(site).to_bits()).unwrap_or(site)
}
