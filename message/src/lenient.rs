//! JSON values as NumPy and MATLAB write them. Each type's schema gives the clean form.

use std::fmt;
use std::marker::PhantomData;

use serde::de::value::MapAccessDeserializer;
use serde::de::{Deserialize, Deserializer, Error, IntoDeserializer, MapAccess, SeqAccess, Visitor};

use super::limits;
use crate::text::quoted;

pub const NULL: &str = "is null, which is how MATLAB writes NaN and Inf: send a finite value, or leave it out";

/// A whole number, however it is written: `7`, `7.0` or `7e0`.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline, description = ""))]
pub struct Whole(pub u64);

impl<'de> Deserialize<'de> for Whole {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match JsonScalar::deserialize(deserializer)? {
            JsonScalar::Whole(value) => Ok(Whole(value)),
            JsonScalar::Other(value) => Err(D::Error::custom(format!("is {value}: send a whole number, 0 or more"))),
            JsonScalar::Text(text) => {
                Err(D::Error::custom(format!("is the text {}: send a whole number without quotes", quoted(&text))))
            }
        }
    }
}

/// A user's name. The number 7 names the same user as the text "7".
#[derive(Clone, Debug, PartialEq)]
pub struct UserId(pub String);

impl UserId {
    pub fn check(id: &str) -> Result<(), String> {
        if id.is_empty() || id.len() > limits::ID_BYTES {
            Err(format!("is {}: use 1 to {} bytes", quoted(id), limits::ID_BYTES))
        } else if id.contains('\u{fffd}') {
            Err(format!("is {}, which is not valid text: write it in UTF-8", quoted(id)))
        } else if id.contains(char::is_control) {
            Err(format!("is {}: leave out the control characters", quoted(id)))
        } else {
            Ok(())
        }
    }
}

impl<'de> Deserialize<'de> for UserId {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let id = match JsonScalar::deserialize(deserializer)? {
            JsonScalar::Whole(number) => number.to_string(),
            JsonScalar::Text(text) => text,
            JsonScalar::Other(value) => {
                return Err(D::Error::custom(format!("is {value}: use text or a whole number")));
            }
        };
        UserId::check(&id).map_err(D::Error::custom)?;
        Ok(UserId(id))
    }
}

enum JsonScalar {
    Whole(u64),
    Other(f64),
    Text(String),
}

impl<'de> Deserialize<'de> for JsonScalar {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Any;
        impl Visitor<'_> for Any {
            type Value = JsonScalar;

            fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                formatter.write_str("a single value")
            }

            fn visit_u64<E>(self, value: u64) -> Result<JsonScalar, E> {
                Ok(JsonScalar::Whole(value))
            }

            fn visit_i64<E>(self, value: i64) -> Result<JsonScalar, E> {
                Ok(u64::try_from(value).map_or(JsonScalar::Other(value as f64), JsonScalar::Whole))
            }

            fn visit_f64<E>(self, value: f64) -> Result<JsonScalar, E> {
                let is_whole = value.fract() == 0.0 && (0.0..u64::MAX as f64).contains(&value);
                Ok(if is_whole { JsonScalar::Whole(value as u64) } else { JsonScalar::Other(value) })
            }

            fn visit_str<E>(self, text: &str) -> Result<JsonScalar, E> {
                Ok(JsonScalar::Text(text.to_owned()))
            }

            fn visit_unit<E: Error>(self) -> Result<JsonScalar, E> {
                Err(E::custom(NULL))
            }
        }
        deserializer.deserialize_any(Any)
    }
}

/// True or false, also as MATLAB's 1 or 0.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline, description = ""))]
pub struct Flag(pub bool);

impl<'de> Deserialize<'de> for Flag {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(serde::Deserialize)]
        #[serde(untagged)]
        enum Written {
            Word(bool),
            Digit(Whole),
        }
        match Written::deserialize(deserializer) {
            Ok(Written::Word(is_set)) => Ok(Flag(is_set)),
            Ok(Written::Digit(Whole(digit @ (0 | 1)))) => Ok(Flag(digit == 1)),
            _ => Err(D::Error::custom("is neither true nor false: send one of those, without quotes")),
        }
    }
}

/// A list of at most `MOST` entries, such as users or their names. A lone entry stands for a list of one.
#[derive(Debug)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline, description = ""))]
pub struct List<T, const MOST: usize = { limits::USERS }>(pub Vec<T>);

impl<T, const MOST: usize> Default for List<T, MOST> {
    fn default() -> Self {
        List(Vec::new())
    }
}

impl<'de, T: Deserialize<'de>, const MOST: usize> Deserialize<'de> for List<T, MOST> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Entries(MOST, PhantomData)).map(List)
    }
}

/// An optional value. MATLAB writes an unset field as `[]`, while `null` is a lost NaN.
#[derive(Debug)]
pub struct Maybe<T>(pub Option<T>);

impl<T> Default for Maybe<T> {
    fn default() -> Self {
        Maybe(None)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Maybe<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut entries: Vec<T> = deserializer.deserialize_any(Entries(limits::USERS, PhantomData))?;
        match entries.len() {
            0 | 1 => Ok(Maybe(entries.pop())),
            count => Err(D::Error::custom(format!("is a list of {count}: send one value"))),
        }
    }
}

/// How the complaint about an overlong list starts.
pub const TOO_MANY: &str = "has too many entries";

/// Reads a list of at most so many entries, or one bare entry.
struct Entries<T>(usize, PhantomData<T>);

impl<T> Entries<T> {
    fn lone<'de, D: Deserializer<'de>>(entry: D) -> Result<Vec<T>, D::Error>
    where
        T: Deserialize<'de>,
    {
        T::deserialize(entry).map(|entry| vec![entry])
    }
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for Entries<T> {
    type Value = Vec<T>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a value of the kind that docs/reference/messages.md gives for this key")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Vec<T>, A::Error> {
        let mut entries = Vec::new();
        while let Some(entry) = list.next_element()? {
            if entries.len() == self.0 {
                return Err(A::Error::custom(format!("{TOO_MANY}, over the limit of {}: send fewer", self.0)));
            }
            entries.push(entry);
        }
        Ok(entries)
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Vec<T>, A::Error> {
        Self::lone(MapAccessDeserializer::new(map))
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Vec<T>, E> {
        Self::lone(text.into_deserializer())
    }

    fn visit_bool<E: Error>(self, value: bool) -> Result<Vec<T>, E> {
        Self::lone(value.into_deserializer())
    }

    fn visit_u64<E: Error>(self, value: u64) -> Result<Vec<T>, E> {
        Self::lone(value.into_deserializer())
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<Vec<T>, E> {
        Self::lone(value.into_deserializer())
    }

    fn visit_f64<E: Error>(self, value: f64) -> Result<Vec<T>, E> {
        Self::lone(value.into_deserializer())
    }

    fn visit_unit<E: Error>(self) -> Result<Vec<T>, E> {
        Err(E::custom(NULL))
    }
}

/// A value that must be a JSON object. Left to itself, serde would also fill a struct from a list,
/// by position, and so read `[min, max]` pairs as corners.
#[derive(Debug)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline, description = ""))]
pub struct Object<T>(pub T);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Object<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Fields<T>(PhantomData<T>);
        impl<'de, T: Deserialize<'de>> Visitor<'de> for Fields<T> {
            type Value = T;

            fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                formatter.write_str("an object with named keys")
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<T, A::Error> {
                T::deserialize(MapAccessDeserializer::new(map))
            }
        }
        deserializer.deserialize_map(Fields(PhantomData)).map(Object)
    }
}
