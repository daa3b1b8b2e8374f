//! Reading the file and the `MOVANT_*` overrides.

use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use config::{Environment, File, FileFormat, Source};
use message::text::{decode, explain};
use serde_json::{Map, Value};

use super::Config;
use super::slide::SlideConfig;

/// The top-level keys that the environment may set. Other `MOVANT_*` variables are the clients'.
const OVERRIDABLE: [&str; 10] =
    ["listen", "state_file", "solver", "radio", "control", "access", "limits", "log", "http", "journal"];

impl Config {
    /// The file, if any, under the environment's overrides.
    pub fn load(path: Option<&Path>) -> anyhow::Result<Config> {
        Config::load_under(path, environment())
    }

    /// For work on channels alone, which a variable that is meant for the solver or the daemon must not stop.
    pub fn load_radio(path: Option<&Path>) -> anyhow::Result<Config> {
        let is_radio = |name: &str| override_name(name).is_some_and(|name| name.starts_with("MOVANT_radio"));
        Config::load_under(path, environment().filter(|(name, _)| is_radio(name)))
    }

    fn load_under(path: Option<&Path>, environment: impl Iterator<Item = (String, String)>) -> anyhow::Result<Config> {
        let Some(path) = path else {
            return Config::parse("", environment).map_err(|fault| anyhow!("MOVANT_* environment: {fault}"));
        };
        let mut config =
            Config::parse(&read(path)?, environment).map_err(|fault| anyhow!("{}: {fault}", path.display()))?;
        config.anchor_paths(path, std::env::var_os("STATE_DIRECTORY").map(PathBuf::from));
        Ok(config)
    }

    pub fn parse(toml: &str, environment: impl IntoIterator<Item = (String, String)>) -> Result<Config, String> {
        let mut tree = toml_tree(toml)?;
        merge(&mut tree, overrides(environment)?);
        Config::from_tree(tree)
    }

    /// This configuration with `keys` laid over its `[solver]` table.
    #[cfg(feature = "python")]
    pub fn with_solver_keys(self, keys: Value) -> Result<Config, String> {
        let mut tree = serde_json::to_value(&self.solver).map_err(|error| error.to_string())?;
        // A key that is not set is written as null, which `tidy` takes for NaN.
        tree.as_object_mut().into_iter().for_each(|table| table.retain(|_, value| !value.is_null()));
        merge(&mut tree, keys);
        Ok(Config { solver: Config::from_tree(serde_json::json!({"solver": tree}))?.solver, ..self })
    }

    fn from_tree(mut tree: Value) -> Result<Config, String> {
        tidy("", "", &mut tree)?;
        let mut config: Config = serde_path_to_error::deserialize(tree).map_err(|error| {
            let (path, complaint) = (error.path().to_string(), error.inner().to_string());
            if complaint.starts_with(&format!("{path}.")) { complaint } else { explain(&path, &complaint) }
        })?;
        config.slides.iter_mut().for_each(SlideConfig::name_after_antenna);
        config.validate()?;
        Ok(config)
    }

    /// Makes relative paths independent of the directory that the daemon was started in.
    fn anchor_paths(&mut self, file: &Path, state_directory: Option<PathBuf>) {
        let beside = file.parent().unwrap_or(Path::new(""));
        let state = state_directory.as_deref().unwrap_or(beside);
        if self.state_file.as_os_str().is_empty() {
            self.state_file = Path::new(file.file_name().unwrap_or_default()).with_extension("state");
        }
        self.state_file = state.join(&self.state_file);
        if let Some(journal) = &mut self.journal {
            journal.path = state.join(&journal.path);
        }
        let access = &mut self.access;
        let secrets = [&mut access.token_file, &mut access.tls_certificate_file, &mut access.tls_key_file];
        for path in secrets.into_iter().chain(self.slides.iter_mut().map(|slide| &mut slide.token_file)) {
            *path = path.as_ref().map(|path| beside.join(path));
        }
    }
}

pub(super) fn read(path: &Path) -> anyhow::Result<String> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read the configuration {}", path.display()))?;
    Ok(decode(&bytes))
}

pub(super) fn environment() -> impl Iterator<Item = (String, String)> {
    std::env::vars_os().filter_map(|(key, value)| Some((key.into_string().ok()?, value.into_string().ok()?)))
}

/// With every key in lower case.
pub(super) fn toml_tree(toml: &str) -> Result<Value, String> {
    let toml = toml.replace("\r\n", "\n").replace('\r', "\n");
    lower_keys("", tree_of(File::from_str(&toml, FileFormat::Toml))?)
}

pub(super) fn overrides(environment: impl IntoIterator<Item = (String, String)>) -> Result<Value, String> {
    let variables = environment.into_iter().filter_map(|(name, value)| Some((override_name(&name)?, value)));
    let source = Environment::with_prefix("MOVANT").prefix_separator("_").separator("__");
    let mut tree = tree_of(source.try_parsing(true).ignore_empty(true).source(Some(variables.collect())))?;
    read_lists(&mut tree);
    Ok(tree)
}

fn tree_of(source: impl Source + Send + Sync + 'static) -> Result<Value, String> {
    let built = config::Config::builder().add_source(source).build();
    built.and_then(config::Config::try_deserialize).map_err(|error| error.to_string())
}

/// A variable may hold a list or a table, written as in the file.
fn read_lists(value: &mut Value) {
    match value {
        Value::Object(table) => table.values_mut().for_each(read_lists),
        Value::String(text) if text.starts_with(['[', '{']) => {
            if let Ok(mut tree) = toml_tree(&format!("value = {text}")) {
                *value = tree["value"].take();
            }
        }
        _ => {}
    }
}

fn lower_keys(path: &str, value: Value) -> Result<Value, String> {
    match value {
        Value::Object(table) => {
            let mut lowered = Map::new();
            for (key, value) in table {
                let key = key.to_lowercase();
                let path = format!("{path}.{key}");
                if lowered.insert(key, lower_keys(&path, value)?).is_some() {
                    return Err(format!("{} is written in two ways that differ in case: keep one", &path[1..]));
                }
            }
            Ok(lowered.into())
        }
        Value::Array(entries) => entries.into_iter().map(|entry| lower_keys(path, entry)).collect(),
        other => Ok(other),
    }
}

/// Lays `above` over `tree`, key by key.
pub(super) fn merge(tree: &mut Value, above: Value) {
    match (tree, above) {
        (Value::Object(table), Value::Object(above)) => {
            above.into_iter().for_each(|(key, value)| merge(table.entry(key).or_insert(Value::Null), value));
        }
        (tree, above) => *tree = above,
    }
}

/// The variable's name with two underscores after its table, if it is an override. One underscore
/// there would otherwise be ignored in silence.
fn override_name(variable: &str) -> Option<String> {
    let key = variable.strip_prefix("MOVANT_")?.trim_start_matches('_').to_lowercase();
    OVERRIDABLE.iter().find_map(|table| match key.strip_prefix(table)? {
        "" if *table == "log" => Some("MOVANT_log__level".into()),
        "" => Some(format!("MOVANT_{table}")),
        rest => Some(format!("MOVANT_{table}__{}", rest.strip_prefix('_')?.trim_start_matches('_'))),
    })
}

/// Forgives letter case in keywords, numeric names, hosts in one text, and whole numbers written as floats.
fn tidy(path: &str, key: &str, value: &mut Value) -> Result<(), String> {
    let is_name = matches!(key, "user" | "id" | "identity" | "port" | "path") || key.ends_with("_file");
    match value {
        Value::Object(table) => {
            for (key, value) in table {
                tidy(format!("{path}.{key}").trim_start_matches('.'), key, value)?;
            }
        }
        Value::Array(entries) => {
            for (index, entry) in entries.iter_mut().enumerate() {
                tidy(&format!("{path}[{index}]"), key, entry)?;
            }
        }
        Value::Null => return Err(format!("{path} is nan or inf: give a finite number")),
        Value::String(text) if text.contains('\u{fffd}') => {
            return Err(format!("{path} is not valid text: save the file as UTF-8"));
        }
        Value::String(_) if is_name => {}
        Value::String(text) if path == "http.hosts" => {
            *value = text.to_lowercase().split([',', ' ', '[', ']']).filter(|host| !host.is_empty()).collect();
        }
        Value::String(text) => *text = text.trim().to_lowercase(),
        Value::Number(number) => {
            if let Some(float) = number.as_f64().filter(|float| float.fract() == 0.0 && float.abs() < 1e15) {
                *value = (float as i64).into();
            }
            if is_name {
                *value = value.to_string().into();
            }
        }
        Value::Bool(_) => {}
    }
    Ok(())
}
