//! From the text of a message to a checked request.

use std::borrow::Cow;
use std::fmt;

use optimizer::channel::Point;
use serde::Deserialize;
use serde::de::{DeserializeOwned, Deserializer, IgnoredAny, MapAccess, Visitor};

use super::fri::FriMessage;
use super::lenient::{Maybe, TOO_MANY, UserId, Whole};
use super::measured::MeasurementMessage;
use super::numbers::Numbers;
use super::survey::SurveyMessage;
use super::{Frame, Fri, MeasuredChannels, Refusal, Seq, SurveyRequest};
use crate::text::{explain, quoted, suggestion};

const TYPES: [&str; 10] =
    ["fri", "survey", "measurement", "status", "subscribe", "move", "home", "stop", "resume", "auth"];
/// The bytes that a search for NaN passes over at a time.
const PLAIN_RUN: usize = 32;

#[derive(Debug, PartialEq)]
pub enum Request {
    Fri(Fri),
    Survey(SurveyRequest),
    Measurement(MeasuredChannels),
    Status,
    Subscribe,
    Move {
        user: String,
        position_m: Point,
    },
    /// One user's slide, or all of them.
    Home {
        user: Option<String>,
    },
    Stop,
    Resume,
    Auth {
        token: String,
    },
}

#[derive(Debug, PartialEq)]
pub struct Refused {
    pub seq: Seq,
    pub refusal: Refusal,
}

/// Declares a request's keys, beside the two that every request has.
macro_rules! request {
    ($(#[$doc:meta])* $name:ident { $($(#[$attribute:meta])* $key:ident: $kind:ty,)* }) => {
        $(#[$doc])*
        #[derive(Deserialize)]
        #[cfg_attr(test, derive(schemars::JsonSchema))]
        #[serde(deny_unknown_fields)]
        pub struct $name {
            #[serde(default, rename = "type")]
            #[cfg_attr(test, schemars(skip))]
            _type: IgnoredAny,
            #[serde(default, rename = "seq")]
            #[cfg_attr(test, schemars(skip))]
            _seq: IgnoredAny,
            $($(#[$attribute])* $key: $kind,)*
        }
    };
}

request! { Bare {} }

request! {
    /// Sends one slide to a point and holds it there until `resume`.
    Move {
        user: UserId,
        #[cfg_attr(test, schemars(with = "[f64; 3]"))]
        position_m: Numbers,
    }
}

request! {
    /// Homes one user's slide, or every slide.
    Home {
        #[serde(default)]
        user: Maybe<UserId>,
    }
}

request! {
    /// Opens a connection to a daemon that has a token.
    Auth {
        token: String,
    }
}

pub fn parse(frame: Frame) -> Result<(Seq, Request), Refused> {
    match frame {
        Frame::Message(text) => parse_text(&quote_non_finite(&text)),
        Frame::Broken { head, refusal } | Frame::Lost { head, refusal } => {
            Err(Refused { seq: Envelope::read(&head).0.seq, refusal })
        }
        Frame::Foreign => Err(Refused {
            seq: None,
            refusal: Refusal::invalid("this is HTTP or TLS, where plain JSON objects are expected"),
        }),
    }
}

fn parse_text(text: &[u8]) -> Result<(Seq, Request), Refused> {
    let (Envelope { kind, seq, fault }, syntax) = Envelope::read(text);
    let request = match (kind.as_deref(), syntax, fault) {
        (_, Err(error), _) => Err(Refusal::invalid(format!("the message is not valid JSON: {error}"))),
        // Nothing that is wrong with its other keys is a reason to leave slides moving.
        (Some("stop"), ..) => Ok(Request::Stop),
        (.., Some(fault)) => Err(Refusal::invalid(fault)),
        (Some(kind), ..) => body(kind, text),
        (None, ..) => Err(Refusal::invalid(format!("type is missing: {}", suggestion("", TYPES)))),
    };
    request.map(|request| (seq, request)).map_err(|refusal| Refused { seq, refusal })
}

fn body(kind: &str, text: &[u8]) -> Result<Request, Refusal> {
    match kind {
        "fri" => typed::<FriMessage>(text)?.check().map(Request::Fri),
        "survey" => typed::<SurveyMessage>(text)?.check().map(Request::Survey),
        "measurement" => typed::<MeasurementMessage>(text)?.check().map(Request::Measurement),
        "status" => typed::<Bare>(text).map(|_| Request::Status),
        "subscribe" => typed::<Bare>(text).map(|_| Request::Subscribe),
        "resume" => typed::<Bare>(text).map(|_| Request::Resume),
        "home" => typed::<Home>(text).map(|home| Request::Home { user: home.user.0.map(|id| id.0) }),
        "move" => {
            let Move { user, position_m, .. } = typed(text)?;
            Ok(Request::Move { user: user.0, position_m: position_m.point("position_m")? })
        }
        // Serde's own complaint could repeat the token.
        "auth" => typed::<Auth>(text)
            .map(|auth| Request::Auth { token: auth.token })
            .map_err(|_| Refusal::invalid("auth takes one key, token, whose value is text")),
        _ => Err(Refusal::invalid(format!("type cannot be {}: {}", quoted(kind), suggestion(kind, TYPES)))),
    }
}

fn typed<T: DeserializeOwned>(text: &[u8]) -> Result<T, Refusal> {
    serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_slice(text)).map_err(|error| {
        let complaint = error.inner().to_string();
        let complaint = complaint.rsplit_once(" at line ").map_or(&*complaint, |(complaint, _)| complaint);
        let message = explain(&error.path().to_string(), complaint);
        if complaint.starts_with(TOO_MANY) { Refusal::too_large(message) } else { Refusal::invalid(message) }
    })
}

/// Python writes NaN and Infinity bare, which is not JSON. In quotes they get as far as the field
/// that holds them, so that the error can name it.
fn quote_non_finite(text: &[u8]) -> Cow<'_, [u8]> {
    let (mut quoted, mut copied, mut at) = (Vec::new(), 0, 0);
    let mut in_string = false;
    while let Some(&byte) = text.get(at) {
        let mut length = 1;
        match byte {
            b'"' => in_string = !in_string,
            b'\\' if in_string => length = 2,
            b'N' | b'n' | b'I' | b'i' if !in_string => {
                length = text[at..].iter().take_while(|byte| byte.is_ascii_alphabetic()).count();
                let word = &text[at..at + length];
                if ["nan", "inf", "infinity"].iter().any(|name| word.eq_ignore_ascii_case(name.as_bytes())) {
                    let before = &text[copied..at];
                    quoted.extend([before.strip_suffix(b"-").unwrap_or(before), b"\"", word, b"\""].concat());
                    copied = at + length;
                }
            }
            _ if text[at..].first_chunk().is_some_and(are_plain) => length = PLAIN_RUN,
            _ => {}
        }
        at += length;
    }
    if copied == 0 { text.into() } else { [&quoted, &text[copied..]].concat().into() }
}

/// Whether no quote, escape or word of a number that is not finite begins among `bytes`. It takes them all at once.
fn are_plain(bytes: &[u8; PLAIN_RUN]) -> bool {
    !bytes.iter().fold(false, |found, byte| found | matches!(byte, b'"' | b'\\' | b'N' | b'n' | b'I' | b'i'))
}

/// The keys common to all requests, kept even if the text breaks off after them.
#[derive(Default)]
struct Envelope {
    kind: Option<String>,
    seq: Seq,
    fault: Option<String>,
}

impl Envelope {
    fn read(text: &[u8]) -> (Envelope, serde_json::Result<()>) {
        let mut envelope = Envelope::default();
        let syntax = serde_json::Deserializer::from_slice(text).deserialize_map(&mut envelope);
        (envelope, syntax)
    }

    fn field<T: DeserializeOwned>(&mut self, key: &str, value: &serde_json::value::RawValue) -> Option<T> {
        typed(value.get().as_bytes())
            .map_err(|refusal| self.fault = Some(refusal.message.replacen("the top level", key, 1)))
            .ok()
    }
}

impl<'de> Visitor<'de> for &mut Envelope {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while let Some((key, value)) = map.next_entry::<String, _>()? {
            match key.as_str() {
                "type" => self.kind = self.field::<String>("type", value).map(|kind| kind.trim().to_lowercase()),
                "seq" => self.seq = self.field::<Whole>("seq", value).map(|seq| seq.0),
                _ => {}
            }
        }
        Ok(())
    }
}

#[test]
fn a_bare_nan_is_quoted_however_far_into_the_numbers_it_comes() {
    for padding in 0..3 * PLAIN_RUN {
        let text = |word: &str| format!(r#"{{"id": "{0}\" NaN", "h": [{0}, {word}, {0}]}}"#, "1".repeat(padding));
        assert_eq!(quote_non_finite(text("-Infinity").as_bytes()), text(r#""Infinity""#).as_bytes());
    }
}
