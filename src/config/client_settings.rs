//! How a client reaches the daemon. It is read on its own, so that no other mistake can stand in the way of a `stop`.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::anyhow;
use message::text::explain;
use serde_json::{Value, json};

use super::load::{environment, merge, overrides, read, toml_tree};
use super::{Config, service};

pub struct ClientSettings {
    /// An error matters only to a client that is given no address.
    pub listen: anyhow::Result<SocketAddr>,
    pub token_file: Option<PathBuf>,
    pub tls_certificate_file: Option<PathBuf>,
}

impl ClientSettings {
    /// From the daemon's own file, if any, under the environment's overrides.
    pub fn load(path: Option<&Path>) -> ClientSettings {
        let Some(path) = path else {
            return ClientSettings::parse("", environment().filter(|(name, _)| name == "MOVANT_LISTEN"), Path::new(""));
        };
        match read(path) {
            Ok(toml) => ClientSettings::parse(&toml, environment(), path.parent().unwrap_or(Path::new(""))),
            Err(error) => ClientSettings { listen: Err(error), token_file: None, tls_certificate_file: None },
        }
    }

    pub(super) fn parse(
        toml: &str,
        environment: impl IntoIterator<Item = (String, String)>,
        beside: &Path,
    ) -> ClientSettings {
        let mut tree = toml_tree(toml).unwrap_or_else(|_| readable_lines(toml));
        environment.into_iter().flat_map(|variable| overrides([variable])).for_each(|above| merge(&mut tree, above));
        let file = |key: &str| tree["access"][key].as_str().map(|path| beside.join(path));
        let listen = match tree.get("listen") {
            Some(Value::String(text)) => service::address(json!(text.trim().to_lowercase())),
            Some(other) => service::address(json!(other.to_string())),
            None => Ok(Config::default().listen),
        };
        ClientSettings {
            listen: listen.map_err(|error| anyhow!("{}, or use --address", explain("listen", &error.to_string()))),
            token_file: file("token_file"),
            tls_certificate_file: file("tls_certificate_file"),
        }
    }
}

/// What can be made of a file that is not TOML, a line at a time. Of a key that is repeated, the first counts.
fn readable_lines(toml: &str) -> Value {
    let (mut tree, mut header) = (json!({}), String::new());
    for line in toml.split(['\n', '\r']).map(str::trim) {
        let uncommented = line.split('#').next().unwrap_or_default();
        let name = uncommented.trim_matches(['[', ']', ' ', '\t']);
        if line.starts_with('[') && name.starts_with(char::is_alphabetic) {
            header = format!("[{name}]");
        } else if let Some((key, value)) = uncommented.split_once('=') {
            let requoted = format!("{header}\n{key} = '{}'", value.trim().trim_matches(['"', '\'', '“', '”']));
            if let Ok(mut part) = toml_tree(&format!("{header}\n{line}")).or_else(|_| toml_tree(&requoted)) {
                merge(&mut part, tree);
                tree = part;
            }
        }
    }
    tree
}
