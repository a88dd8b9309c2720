//! Line plots as inline SVG.

use std::fmt::Write;

const WIDTH: f64 = 520.0;
const HEIGHT: f64 = 220.0;
const LEFT: f64 = 52.0;
const RIGHT: f64 = WIDTH - 20.0;
const TOP: f64 = 14.0;
const BOTTOM: f64 = HEIGHT - 38.0;
const COLOURS: [&str; 8] =
    ["#2a78d6", "#e8622c", "#1a9e77", "#a259c4", "#c99a06", "#d6457f", "#3fb0c4", "#7d8794"];

pub(super) struct Line {
    pub(super) label: String,
    pub(super) points: Vec<(f64, f64)>,
}

/// Its texts are put into the page as they are.
pub(super) struct Plot<'a> {
    pub(super) title: &'a str,
    pub(super) x_label: &'a str,
    pub(super) lines: Vec<Line>,
    /// Vertical lines.
    pub(super) marks: &'a [(f64, String)],
    /// Names the ticks of the x axis.
    pub(super) x_names: &'a [&'a str],
}

/// From zero to a round number.
struct Axis {
    step: f64,
    steps: usize,
}

impl Axis {
    fn reaching(most: f64) -> Self {
        let most = if most > 0.0 && most.is_finite() { most } else { 1.0 };
        let power = 10f64.powf((most / 5.0).log10().floor());
        let mut steps = [1.0, 2.0, 5.0].into_iter().map(|factor| factor * power);
        let step = steps.find(|step| step * 6.0 >= most).unwrap_or(10.0 * power);
        Self { step, steps: (most / step - 1e-9).ceil() as usize }
    }

    fn place(&self, value: f64, from: f64, to: f64) -> f64 {
        from + (to - from) * value / (self.step * self.steps as f64)
    }

    fn ticks(&self) -> impl Iterator<Item = f64> {
        (0..=self.steps).map(|index| index as f64 * self.step)
    }
}

fn short(value: f64) -> String {
    match value {
        1e6.. => format!("{}M", (value / 1e6) as f32),
        1e4.. => format!("{}k", (value / 1e3) as f32),
        _ => format!("{}", value as f32),
    }
}

impl Plot<'_> {
    /// Nothing if there are no points.
    pub(super) fn render(&self) -> String {
        let points = || self.lines.iter().flat_map(|line| &line.points);
        if points().next().is_none() {
            return String::new();
        }
        let x_axis = Axis::reaching(points().map(|point| point.0).fold(0.0, f64::max));
        let y_axis = Axis::reaching(points().map(|point| point.1).fold(0.0, f64::max));
        let (x, y) = (|it| x_axis.place(it, LEFT, RIGHT), |it| y_axis.place(it, BOTTOM, TOP));
        let (mut svg, mut legend) = (String::new(), String::new());
        for tick in y_axis.ticks() {
            let (y, left, name) = (y(tick), LEFT - 8.0, short(tick));
            _ = write!(svg, "<path class=grid d='M{LEFT} {y:.1}H{RIGHT}'/>");
            _ = write!(svg, "<text x={left} y={y:.1} dy=4 text-anchor=end>{name}</text>");
        }
        for (index, tick) in x_axis.ticks().enumerate() {
            let name = self.x_names.get(index).map_or_else(|| short(tick), |&name| name.into());
            _ = write!(
                svg,
                "<text x={:.1} y={} text-anchor=middle>{name}</text>",
                x(tick),
                BOTTOM + 17.0
            );
        }
        let (middle, base) = (LEFT.midpoint(RIGHT), HEIGHT - 4.0);
        _ = write!(svg, "<text x={middle} y={base} text-anchor=middle>{}</text>", self.x_label);
        for (at, name) in self.marks {
            _ = write!(svg, "<path class=mark d='M{:.1} {TOP}V{BOTTOM}'/>", x(*at));
            _ = write!(
                svg,
                "<text x={:.1} y={} text-anchor=middle>{name}</text>",
                x(*at),
                TOP - 4.0
            );
        }
        for (line, colour) in self.lines.iter().zip(COLOURS.iter().cycle()) {
            let path: String =
                line.points.iter().map(|it| format!("{:.1},{:.1} ", x(it.0), y(it.1))).collect();
            _ = write!(svg, "<polyline stroke='{colour}' points='{path}'/>");
            for &(at, value) in line.points.iter().filter(|_| line.points.len() <= 12) {
                _ = write!(
                    svg,
                    "<circle fill='{colour}' r='3' cx='{:.1}' cy='{:.1}'/>",
                    x(at),
                    y(value)
                );
            }
            if (2..=COLOURS.len()).contains(&self.lines.len()) {
                _ = write!(
                    legend,
                    "<span><i style='background:{colour}'></i>{}</span>",
                    line.label
                );
            }
        }
        let title = self.title;
        format!(
            "<figure><figcaption><b>{title}</b>{legend}</figcaption>\
             <svg viewBox='0 0 {WIDTH} {HEIGHT}' role=img aria-label='{title}'>{svg}</svg></figure>\n"
        )
    }
}
