//! An array and a hash table for code that must not call `malloc`.
//!
//! Their memory comes straight from the kernel, and they report failure instead of aborting.

mod buffer;
mod span_set;
mod table;

pub use buffer::Buffer;
pub use span_set::SpanSet;
pub use table::Table;
