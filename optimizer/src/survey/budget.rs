//! How many steps a survey may take.

/// The most steps before the first placement.
pub const MAX_POINTS: usize = 512;
/// The most steps after it.
pub const MAX_REFINEMENTS: usize = 64;
/// The points that a first window may take. A model that is useless after these mostly stays so.
pub const POINTS_PER_WINDOW: usize = 48;
/// Half of them are for proposals, and half for a whole check of the rig.
const DEFAULT_REFINEMENTS: usize = 24;
/// With nowhere to go, one measurement gives the channels and a second their noise.
const POINTS_IN_PLACE: usize = 2;
/// Complex numbers kept for all users together, 128 MiB. A survey with very large measurements takes fewer steps.
pub const MAX_VALUES: usize = 1 << 23;

/// Upper bounds on a survey's steps. It ends sooner when more stop helping.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct StepLimits {
    /// Before the first placement. Unless given, 48 for a small region and up to 192 for a large one.
    pub points: Option<usize>,
    /// From the first placement on: 24 unless given.
    pub refinements: Option<usize>,
}

/// The limits that hold.
#[derive(Clone, Debug)]
pub struct Budget {
    asked: StepLimits,
    pub points: usize,
    pub refinements: usize,
    /// The steps whose measurements fit into memory.
    storable: usize,
    is_cut_by_memory: bool,
}

impl Budget {
    /// `growth` is the most by which a window's side can grow, or None if no antenna can move.
    ///
    /// The default grows with the side and not the area, for a wider window holds the same few paths.
    pub fn new(asked: StepLimits, growth: Option<f64>) -> Budget {
        let (default, most) = match growth {
            Some(growth) => ((POINTS_PER_WINDOW as f64 * growth).round() as usize, MAX_POINTS),
            None => (POINTS_IN_PLACE, POINTS_IN_PLACE),
        };
        Budget {
            asked,
            points: asked.points.unwrap_or(default).clamp(1, most),
            refinements: asked.refinements.unwrap_or(DEFAULT_REFINEMENTS).min(MAX_REFINEMENTS),
            storable: usize::MAX,
            is_cut_by_memory: false,
        }
    }

    /// Keeps within memory, for steps of `values` numbers each and `used` numbers that are held besides.
    pub fn fit_memory(&mut self, values: usize, used: usize) {
        self.storable = (MAX_VALUES.saturating_sub(used) / values).max(POINTS_IN_PLACE);
        if self.points + self.refinements > self.storable {
            self.refinements =
                self.refinements.min(self.storable.div_ceil(4).max(self.storable.saturating_sub(self.points)));
            self.points = self.points.min(self.storable - self.refinements);
            self.is_cut_by_memory = true;
        }
    }

    /// Makes room for refinements that take `steps` each, unless the caller has limited them.
    pub fn allow_slow_refinements(&mut self, steps: usize) {
        if self.asked.refinements.is_none() {
            self.refinements = (self.refinements * steps).min(MAX_REFINEMENTS).min(self.storable - self.points);
        }
    }

    /// What was cut down. A limit from memory matters only to a survey that `has_run_out` of steps.
    pub fn warnings(&self, has_run_out: bool) -> Vec<String> {
        let limits =
            [("points", self.asked.points, MAX_POINTS), ("refinements", self.asked.refinements, MAX_REFINEMENTS)];
        let over = |(key, asked, most): (&str, Option<usize>, usize)| {
            let asked = asked.filter(|&asked| asked > most)?;
            Some(format!("{key} was cut from {asked} to its limit of {most}: ask for no more than that"))
        };
        let of_memory = (self.is_cut_by_memory && has_run_out).then(|| {
            format!(
                "the survey was cut to {} points and {} refinements, to keep its measurements in memory: \
                 measure fewer subcarriers, or survey fewer users at a time",
                self.points, self.refinements
            )
        });
        limits.into_iter().filter_map(over).chain(of_memory).collect()
    }
}
