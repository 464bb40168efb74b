//! Chooses the builds and modes that a case runs in.

use serde::Deserialize;

use crate::build::{Link, Program, Unit};
use crate::case::{Case, Directives};

/// A way to set the collector up.
#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    Plain,
    Stress,
    Verify,
    NoCells,
    Incremental,
    Generational,
}

impl Mode {
    pub const ALL: [Self; 6] =
        [Self::Plain, Self::Stress, Self::Verify, Self::NoCells, Self::Incremental, Self::Generational];

    pub fn settings(self, directives: &Directives) -> Vec<(&'static str, String)> {
        let on = |name| (name, "1".to_owned());
        match self {
            Self::Plain => vec![],
            Self::Stress => vec![("GC_STRESS", directives.stress.unwrap_or(1).to_string())],
            Self::Verify => vec![on("GC_VERIFY")],
            Self::NoCells => vec![("GC_SMALL_MAX", "0".to_owned())],
            Self::Incremental if directives.heavy => vec![on("GC_ENABLE_INCREMENTAL")],
            Self::Incremental => {
                vec![on("GC_ENABLE_INCREMENTAL"), on("GC_VERIFY"), ("GC_PAUSE_TIME_TARGET", "0".to_owned())]
            }
            Self::Generational if !Self::Stress.suits(directives) => vec![on("GC_GENERATIONAL")],
            Self::Generational => {
                [Self::Stress.settings(directives), vec![on("GC_GENERATIONAL"), on("GC_VERIFY")]].concat()
            }
        }
    }

    fn suits(self, directives: &Directives) -> bool {
        let by_default = !directives.heavy || matches!(self, Self::Plain | Self::Incremental | Self::Generational);
        !directives.except.contains(&self) && directives.modes.as_ref().map_or(by_default, |only| only.contains(&self))
    }
}

/// The case's runs in the wanted modes. The plain mode gets every build, and the others take turns.
pub fn runs(case: &Case, wanted: &[Mode]) -> Vec<(Program, Mode)> {
    let directives = &case.directives;
    let (peer, own): (Vec<_>, Vec<_>) = programs(case).into_iter().partition(|program| program.link == Link::Libgc);
    let peer = peer.first().filter(|_| std::env::var_os("GLEANER_WITHOUT_LIBGC").is_none());
    let mut runs = Vec::new();
    for mode in wanted.iter().copied().filter(|mode| mode.suits(directives)) {
        if mode == Mode::Plain && !directives.heavy {
            runs.extend(own.iter().chain(peer).map(|program| (program.clone(), mode)));
        } else {
            runs.extend(own.iter().cycle().nth(mode as usize).map(|program| (program.clone(), mode)));
        }
    }
    runs
}

fn programs(case: &Case) -> Vec<Program> {
    let Directives { heavy, flags, link, linked, .. } = &case.directives;
    let levels: &[_] = if *heavy { &["-O2"] } else { &["-O2", "-O0"] };
    let links = link.as_deref().unwrap_or(&[Link::Shared, Link::Static]);
    let units = levels.iter().map(|level| Unit { source: case.source.clone(), level, flags: flags.clone() });
    units
        .flat_map(|unit| links.iter().map(move |&link| Program { unit: unit.clone(), link, linked: linked.clone() }))
        .collect()
}
