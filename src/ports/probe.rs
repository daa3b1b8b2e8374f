//! Reading the controllers' settings without moving anything.

use std::time::Duration;

use firmware_protocol::{Driver, Event, Severity, State};
use tokio::task::JoinSet;

use super::session::Session;
use crate::config::slide::{PortConfig, SlideConfig, ports};

/// Long enough for a controller that joins a Wi-Fi network as it boots.
const PATIENCE: Duration = Duration::from_secs(12);

#[derive(Clone, Debug, PartialEq)]
pub struct Finding {
    pub user: String,
    pub is_error: bool,
    pub message: String,
}

/// What does not suit the configuration, slide by slide.
pub async fn probe(configs: &[SlideConfig]) -> Vec<Finding> {
    let ports = match ports(configs) {
        Ok(ports) => ports,
        Err(message) => {
            return vec![Finding { user: "configuration".into(), is_error: true, message }];
        }
    };
    let surveys: JoinSet<_> = ports.into_iter().map(survey).collect();
    let mut verdicts: Vec<_> = surveys.join_all().await.into_iter().flatten().collect();
    verdicts.sort_by_key(|&(index, _)| index);
    let findings = verdicts.into_iter().flat_map(|(index, verdict)| {
        let user = &configs[index].user;
        verdict.into_iter().map(|(is_error, message)| Finding {
            user: user.clone(),
            is_error,
            message: message.replace("{user}", user),
        })
    });
    findings.collect()
}

/// For each slide's index, its objections and whether they are errors.
async fn survey(config: PortConfig) -> Vec<(usize, Vec<(bool, String)>)> {
    let mut session = Session::new(Driver::passive(&config.port, Duration::ZERO), config.address);
    let mut verdicts = vec![vec![(true, "the controller did not list its settings".to_owned())]; config.slides.len()];
    let mut decided = vec![false; config.slides.len()];
    let listen = async {
        while decided.contains(&false) {
            match session.next_event().await {
                Event::Surveyed(slide, findings) => {
                    verdicts[slide] = findings
                        .into_iter()
                        .map(|finding| (finding.severity > Severity::Warning, finding.message))
                        .collect();
                    decided[slide] = true;
                }
                Event::Status(slide, status) if !decided[slide] && status.state.is_fault() => {
                    verdicts[slide] = vec![(true, status.advice.unwrap_or_default())];
                    decided[slide] = matches!(status.state, State::Disconnected | State::PortBusy);
                }
                _ => {}
            }
        }
    };
    let _ = tokio::time::timeout(PATIENCE, listen).await;
    session.close().await;
    config.slides.into_iter().zip(verdicts).collect()
}
