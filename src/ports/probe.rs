//! Having the controllers judged as the daemon would, without moving anything.

use std::time::Duration;

use firmware_protocol::{Equipment, Event, Homing, Severity, State, Status};
use tokio::task::JoinSet;

use super::session::Session;
use crate::config::slide::{PortConfig, SlideConfig, ports_with_tokens};

/// Long enough for a controller that joins a Wi-Fi network as it boots.
const PATIENCE: Duration = Duration::from_secs(12);

/// One line of a probe's result. The daemon refuses to drive a slide that has an error.
#[derive(Clone, Debug, PartialEq)]
pub struct Objection {
    pub user: String,
    pub is_error: bool,
    pub message: String,
}

/// What the driver has made of one slide so far.
#[derive(Default)]
struct Examination {
    /// Whether each finding is an error, and its message. There are none until the settings are read.
    findings: Option<Vec<(bool, String)>>,
    status: Status,
}

impl Examination {
    fn is_over(&self) -> bool {
        !matches!(self.status.state, State::Connecting | State::Silent | State::Moving)
    }

    /// `starts_unhomed` says that it would be no fault for the slide to have no position yet.
    fn objections(self, starts_unhomed: bool) -> Vec<(bool, String)> {
        let of_state = match self.status.state {
            State::Connecting if self.findings.is_none() => {
                Some((true, "the controller did not list its settings".into()))
            }
            // The findings say why, and homing is yet to come.
            State::Misconfigured => None,
            State::Unhomed if starts_unhomed => None,
            state => self.status.advice.map(|advice| (state != State::Unhomed, advice)),
        };
        self.findings.into_iter().flatten().chain(of_state).collect()
    }
}

/// What does not suit the configuration, slide by slide.
pub async fn probe(configs: &[SlideConfig]) -> Vec<Objection> {
    let ports = match ports_with_tokens(configs) {
        Ok(ports) => ports,
        Err(error) => {
            return vec![Objection { user: "configuration".into(), is_error: true, message: error.to_string() }];
        }
    };
    let examinations: JoinSet<_> = ports.into_iter().map(examine).collect();
    let mut results: Vec<_> = examinations.join_all().await.into_iter().flatten().collect();
    results.sort_by_key(|&(index, _)| index);
    let objections = results.into_iter().flat_map(|(index, objections)| {
        let user = &configs[index].user;
        objections.into_iter().map(|(is_error, message)| Objection {
            user: user.clone(),
            is_error,
            message: message.replace("{user}", user),
        })
    });
    objections.collect()
}

/// For each slide's index, its objections and whether they are errors.
async fn examine(config: PortConfig) -> Vec<(usize, Vec<(bool, String)>)> {
    let mut session = Session::new(config.passive_driver(), config.address.clone());
    let mut slides: Vec<Examination> = config.slides.iter().map(|_| Examination::default()).collect();
    let listen = async {
        while !slides.iter().all(Examination::is_over) {
            match session.next_event().await {
                Event::Surveyed(slide, findings) => {
                    let graded =
                        findings.into_iter().map(|finding| (finding.severity > Severity::Warning, finding.message));
                    slides[slide].findings = Some(graded.collect());
                }
                Event::Status(slide, status) => slides[slide].status = status,
                _ => {}
            }
        }
    };
    let _ = tokio::time::timeout(PATIENCE, listen).await;
    session.close().await;
    let is_generic = matches!(config.equipment, Equipment::Generic(_));
    let starts_unhomed = config.equipment.specs().into_iter().map(|spec| is_generic || spec.homing != Homing::None);
    let objections = slides.into_iter().zip(starts_unhomed).map(|(slide, is_due)| slide.objections(is_due));
    config.slides.iter().copied().zip(objections).collect()
}
