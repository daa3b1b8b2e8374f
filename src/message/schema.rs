//! The JSON Schema of the messages, generated from their types.

use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, SchemaGenerator};
use serde_json::{Value, json};

use super::Reply;
use super::fri::FriMessage;
use super::measured::{MeasurementMessage, SurveyMessage};
use super::request::{Auth, Bare, Home, Move};

pub fn schema() -> Value {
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
        "description": "The clean form of each message. The daemon also reads the looser forms in docs/messages.md.",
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
