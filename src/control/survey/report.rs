//! A survey's final reply, and the cell that it leaves.

use std::sync::Arc;

use message::{Body, Placed, Placement, Refusal};
use optimizer::solver::Ending;

use super::conclusion::Modelled;
use super::run::SurveyRun;
use crate::control::cell::Cell;
use crate::control::event::{Event, Source};
use crate::control::planning::milliseconds;
use crate::control::testbed::Testbed;
use crate::control::updates::NewUpdate;

/// A survey or a refresh has changed the users' FRI.
pub struct Surveyed<C> {
    pub cell: Cell,
    pub update: NewUpdate<C>,
    /// The reply that a survey is owed, whose slides stand already. A refresh is yet to be served.
    pub outcome: Option<Result<Placement, Refusal>>,
}

impl<C: Clone + PartialEq> SurveyRun<C> {
    pub(super) fn report_placed(self, mut placed: Placed, testbed: &mut Testbed<C>) {
        (placed.iterations, placed.settle_ms) = (self.steps, milliseconds(self.arrived - self.began));
        placed.unserved = self.members.left_out;
        placed.warnings.extend(self.warnings);
        testbed.actions.reply(&self.asker, Body::Placed(placed.clone()));
        let (survey, seq, meta) = (self.setup.number, self.asker.seq, self.setup.keys.meta.clone());
        testbed.actions.tell(Event::Placed { survey, seq, meta, placed: Arc::new(placed) }, Some(&self.asker));
    }

    /// Makes the survey's models the FRI of its users, who are then the whole cell unless it has kept the others.
    pub(super) fn report_modelled(mut self, modelled: Modelled, cell: &Cell, testbed: &Testbed<C>) -> Surveyed<C> {
        let Modelled { placement: mut outcome, has_converged, problem: model, notes, searched_m, .. } = modelled;
        let (fri, config) = (self.setup.fri(&model, &testbed.config), &testbed.config);
        let updated = if self.keeps {
            cell.updated(fri, config)
        } else {
            let dropped = cell.ids().filter(|id| !notes.has(id));
            self.warnings
                .extend(dropped.map(|id| format!("{id} was not in the survey, and is served no more: see keep")));
            cell.replaced(fri, config)
        };
        let (cell, problem) = updated.unwrap_or_else(|refusal| {
            self.warnings.push(format!("the models cannot be kept for a later fri: {refusal}"));
            (Cell::default(), model)
        });
        match &mut outcome {
            Err(refusal) => refusal.unserved.append(&mut self.members.left_out),
            Ok(settled) => {
                let users = &problem.scene().users;
                settled.users.sort_by_cached_key(|served| users.iter().position(|user| user.id == served.id));
                settled.settle_ms = Some(milliseconds(self.arrived - self.began));
                (settled.solve_ms, settled.iterations) = (milliseconds(self.deciding), self.steps);
                settled.ended = if has_converged { Ending::Converged } else { Ending::IterationLimit }.name().into();
                settled.unserved.append(&mut self.members.left_out);
                settled.warnings.append(&mut self.warnings);
                notes.annotate(settled);
                for (id, searched_m) in self.setup.ids().zip(searched_m) {
                    let served = settled.users.iter_mut().filter(|served| served.id == id);
                    served.for_each(|served| served.searched_m = Some(searched_m.into()));
                }
            }
        }
        let source = Source { survey: Some(self.setup.number), meta: self.setup.keys.meta.clone() };
        let update = NewUpdate { asker: self.asker, received: self.began, problem, notes, source };
        Surveyed { cell, update, outcome: Some(outcome) }
    }
}
