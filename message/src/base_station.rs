//! The key `bs`: the base station's antennas, where they may go, and what it may send.

use std::fmt;

use optimizer::channel::{Plane, Point, Region, planar_array};
use serde::Deserialize;
use serde::de::value::MapAccessDeserializer;
use serde::de::{Deserializer, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};

use super::lenient::{List, Maybe, Object, Whole};
use super::numbers::{Number, Numbers};
use super::shared::RegionMessage;
use super::{Refusal, limits, radio};

/// The base station. Its array is given by `positions_m` or by `upa`.
#[derive(Debug, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Bs {
    /// Each element's `[x, y, z]`. One that moves starts there.
    #[serde(default)]
    #[cfg_attr(test, schemars(with = "Vec<[f64; 3]>"))]
    positions_m: Numbers,
    #[serde(default)]
    upa: Maybe<Object<Upa>>,
    /// For each element, the box in which it may move, in the array's axes, or null if it is fixed.
    #[serde(default)]
    #[cfg_attr(test, schemars(with = "Vec<Option<RegionMessage>>"))]
    regions_m: List<RegionEntry, { limits::ANTENNAS }>,
    /// No two elements come nearer than this.
    #[serde(default)]
    min_spacing_m: Maybe<Number>,
    /// In the downlink: the most that is sent to all users together.
    #[serde(default)]
    max_power_dbm: Maybe<Number>,
}

/// A box, or none: null, or the `[]` that MATLAB and TOML write for it.
#[derive(Debug)]
struct RegionEntry(Option<RegionMessage>);

impl<'de> Deserialize<'de> for RegionEntry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct BoxOrNone;
        const EXPECTED: &str = "a box with min and max, or null for a fixed antenna";
        impl<'de> Visitor<'de> for BoxOrNone {
            type Value = RegionEntry;

            fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                formatter.write_str(EXPECTED)
            }

            fn visit_unit<E>(self) -> Result<RegionEntry, E> {
                Ok(RegionEntry(None))
            }

            fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<RegionEntry, A::Error> {
                match list.next_element::<IgnoredAny>()? {
                    None => Ok(RegionEntry(None)),
                    Some(_) => Err(A::Error::custom(format!("is a list: send {EXPECTED}"))),
                }
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<RegionEntry, A::Error> {
                RegionMessage::deserialize(MapAccessDeserializer::new(map)).map(|region| RegionEntry(Some(region)))
            }
        }
        deserializer.deserialize_any(BoxOrNone)
    }
}

/// A uniform planar array. Element `i * n2 + j` is at `(i, j)` spacings along the plane's axes.
#[derive(Debug, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
struct Upa {
    n1: Whole,
    n2: Whole,
    #[serde(default)]
    plane: Maybe<Plane>,
    /// 0.5 unless given.
    #[serde(default)]
    spacing_wavelengths: Maybe<Number>,
}

/// A checked `bs`. What it leaves out is filled in by `Cell`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct BaseStation {
    pub array: Option<Array>,
    /// One for each antenna, in the array's axes. An antenna with none stays at its position.
    pub regions_m: Option<Vec<Option<Region>>>,
    pub min_spacing_m: Option<f64>,
    pub max_power_dbm: Option<f64>,
}

impl BaseStation {
    /// These keys, with each that `newer` gives in its place. Regions belong to their array, and go with it.
    pub fn merged(&self, newer: &BaseStation) -> BaseStation {
        let BaseStation { array, regions_m, min_spacing_m, max_power_dbm } = newer;
        BaseStation {
            array: array.as_ref().or(self.array.as_ref()).cloned(),
            regions_m: regions_m.as_ref().or(self.regions_m.as_ref().filter(|_| array.is_none())).cloned(),
            min_spacing_m: min_spacing_m.or(self.min_spacing_m),
            max_power_dbm: max_power_dbm.or(self.max_power_dbm),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Array {
    Metres(Vec<Point>),
    Wavelengths(Vec<Point>),
}

impl Array {
    /// None if that takes a wavelength, and there is none.
    pub fn unchecked_positions_m(&self, wavelength_m: Option<f64>) -> Option<Vec<Point>> {
        match self {
            Array::Metres(positions) => Some(positions.clone()),
            Array::Wavelengths(positions) => positions.iter().map(|at| Some(at * wavelength_m?)).collect(),
        }
    }

    pub fn positions_m(&self, wavelength_m: f64) -> Result<Vec<Point>, Refusal> {
        let positions = self.unchecked_positions_m(Some(wavelength_m)).unwrap_or_default();
        let span = positions.iter().map(|at| (at - positions[0]).amax()).fold(0.0, f64::max) / wavelength_m;
        let reach = positions.iter().map(Point::amax).fold(0.0, f64::max) / wavelength_m;
        if (positions.len() > 1 && span < 0.01) || reach > 1e7 {
            return Err(Refusal::invalid(format!(
                "bs.positions_m spans {span:.1e} wavelengths of {wavelength_m} m, and reaches {reach:.1e} from its \
                 origin: give wavelength_m and the positions in metres, about the array"
            )));
        }
        Ok(positions)
    }
}

impl Bs {
    pub fn check(&self, field: &str) -> Result<BaseStation, Refusal> {
        let key = |name: &str| format!("{field}.{name}");
        let region = |(antenna, entry): (usize, &RegionEntry)| {
            entry.0.as_ref().map(|region| region.check(&key(&format!("regions_m[{antenna}]")))).transpose()
        };
        let regions_m: Vec<_> = self.regions_m.0.iter().enumerate().map(region).collect::<Result<_, _>>()?;
        let checked = BaseStation {
            array: self.array(field)?,
            regions_m: (!regions_m.is_empty()).then_some(regions_m),
            min_spacing_m: self.min_spacing_m.checked(&key("min_spacing_m"), min_spacing_m)?,
            max_power_dbm: self.max_power_dbm.checked(&key("max_power_dbm"), radio::max_power_dbm)?,
        };
        if checked == BaseStation::default() {
            return Err(Refusal::invalid(format!("{field} needs either positions_m or upa: give exactly one")));
        }
        Ok(checked)
    }

    fn array(&self, field: &str) -> Result<Option<Array>, Refusal> {
        let at_most = |count| limits::at_most(limits::ANTENNAS, count, field, "antennas", "use a sub-array");
        match (&self.upa.0, self.positions_m.is_absent()) {
            (None, false) => {
                at_most(self.positions_m.rows(3).ok_or_else(|| {
                    Refusal::invalid(format!(
                        "{field}.positions_m is {}: send a row [x, y, z] for each antenna",
                        self.positions_m.describe()
                    ))
                })?)?;
                Ok(Some(Array::Metres(self.positions_m.values.chunks(3).map(Point::from_column_slice).collect())))
            }
            (Some(Object(upa)), true) => {
                let [n1, n2] = [upa.n1, upa.n2].map(|side| usize::try_from(side.0).unwrap_or(usize::MAX));
                if n1 == 0 || n2 == 0 {
                    return Err(Refusal::invalid(format!("{field}.upa is {n1}×{n2}: make n1 and n2 at least 1")));
                }
                at_most(n1.saturating_mul(n2))?;
                let spacing = upa.spacing_wavelengths.0.map_or(0.5, |spacing| spacing.0);
                let field = format!("{field}.upa.spacing_wavelengths");
                radio::within(&field, spacing, 0.01, 1000.0, "give it in wavelengths, such as 0.5")?;
                Ok(Some(Array::Wavelengths(planar_array(n1, n2, upa.plane.0.unwrap_or_default(), spacing))))
            }
            (None, true) => Ok(None),
            _ => Err(Refusal::invalid(format!("{field} needs either positions_m or upa: give exactly one"))),
        }
    }
}

fn min_spacing_m(field: &str, metres: f64) -> Result<f64, Refusal> {
    radio::within(field, metres, 0.0, 100.0, "give the least distance between two antennas in metres")
}
