//! Makes the JSON Schema from the messages' types. The program prints the published file, so only tests compile this.

use std::borrow::Cow;

use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde_json::{Value, json};

use crate::fri::FriMessage;
use crate::lenient::{Maybe, UserId};
use crate::measured::MeasurementMessage;
use crate::request::{Auth, Bare, Home, Move};
use crate::survey::SurveyMessage;
use crate::{Reply, limits};

#[test]
fn the_published_schema_is_the_generated_one() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/messages.schema.json");
    let generated = format!("{:#}\n", schema());
    if std::env::var_os("WRITE_SCHEMA").is_some() {
        std::fs::write(path, &generated).unwrap();
    }
    assert!(std::fs::read_to_string(path).unwrap() == generated, "run this test with WRITE_SCHEMA=1");
}

fn schema() -> Value {
    let mut generator = SchemaSettings::draft2020_12().into_generator();
    let requests = [
        request::<FriMessage>(&mut generator, &["fri"]),
        request::<SurveyMessage>(&mut generator, &["survey"]),
        request::<MeasurementMessage>(&mut generator, &["measurement"]),
        request::<Move>(&mut generator, &["move"]),
        request::<Home>(&mut generator, &["home"]),
        request::<Auth>(&mut generator, &["auth"]),
        request::<Bare>(&mut generator, &["status", "subscribe", "stop", "resume"]),
    ];
    let reply = generator.subschema_for::<Reply>();
    let mut definitions = generator.take_definitions(true);
    definitions.insert("Request".into(), json!({"description": "One message to the daemon.", "oneOf": requests}));
    json!({
        "$schema": generator.settings().meta_schema,
        "title": "movant messages",
        "description": "The clean form of each message. The daemon also reads those in docs/reference/messages.md.",
        "anyOf": [{"$ref": "#/$defs/Request"}, reply],
        "$defs": definitions,
    })
}

/// `T`'s keys with the `type` and `seq` that are read ahead of them.
fn request<T: JsonSchema>(generator: &mut SchemaGenerator, types: &[&str]) -> Value {
    let mut schema = T::json_schema(generator).to_value();
    schema["properties"]["type"] = json!({"enum": types});
    schema["properties"]["seq"] = json!({"type": "integer", "minimum": 0});
    let mut required = schema["required"].as_array().cloned().unwrap_or_default();
    required.insert(0, "type".into());
    schema["required"] = required.into();
    schema
}

impl JsonSchema for UserId {
    fn schema_name() -> Cow<'static, str> {
        "UserId".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": ["string", "integer"], "minLength": 1, "maxLength": limits::ID_BYTES, "minimum": 0})
    }
}

impl<T: JsonSchema> JsonSchema for Maybe<T> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        T::schema_name()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        generator.subschema_for::<T>()
    }
}
