//! Static data: the program's, from `etext` to `end`, and that of every library.

use super::{Scan, Source, Visit};
use crate::os::{Unknown, stack};

impl Scan<'_> {
    pub(super) fn data(&self, visit: Visit<'_>) -> Result<(), Unknown> {
        self.modules.for_each_anywhere(|module| {
            module.for_each_data_segment(|segment| {
                if module.is_program || (self.wants_library)(module.name(), segment) {
                    self.without_exclusions(segment, |span| visit(Source::Data, span));
                }
            });
        })?;
        visit(Source::Data, stack::start_up_arrays()?);
        Ok(())
    }
}
