//! The profile in pprof's format: a gzipped protocol buffer.
//!
//! The messages below have the numbers and names of pprof's `profile.proto`, less the fields that we
//! leave empty. Ids count from one, and every string is a position in one table.

use std::io::{self, Write};
use std::time::SystemTime;

use flate2::{Compression, write::GzEncoder};
use indexmap::{IndexMap, IndexSet};
use prost::Message;

use super::model;
use crate::symbols::{Call, Frame};
use crate::watch::Amount;

/// Each has two sample types, `NAME_objects` and `NAME_space`.
const MEASURES: [&str; 3] = ["alloc", "inuse", "leaked"];
/// Each module gets a made-up range of addresses, this many bits long.
const MODULE_BITS: u32 = 48;

#[derive(Message)]
struct Profile {
    #[prost(message, repeated, tag = "1")]
    sample_type: Vec<ValueType>,
    #[prost(message, repeated, tag = "2")]
    sample: Vec<Sample>,
    #[prost(message, repeated, tag = "3")]
    mapping: Vec<Mapping>,
    #[prost(message, repeated, tag = "4")]
    location: Vec<Location>,
    #[prost(message, repeated, tag = "5")]
    function: Vec<Function>,
    #[prost(string, repeated, tag = "6")]
    string_table: Vec<String>,
    #[prost(int64, tag = "9")]
    time_nanos: i64,
    #[prost(message, optional, tag = "11")]
    period_type: Option<ValueType>,
    #[prost(int64, tag = "14")]
    default_sample_type: i64,
}

#[derive(Message)]
struct ValueType {
    #[prost(int64, tag = "1")]
    r#type: i64,
    #[prost(int64, tag = "2")]
    unit: i64,
}

#[derive(Message)]
struct Sample {
    #[prost(uint64, repeated, tag = "1")]
    location_id: Vec<u64>,
    #[prost(int64, repeated, tag = "2")]
    value: Vec<i64>,
    #[prost(message, repeated, tag = "3")]
    label: Vec<Label>,
}

#[derive(Message)]
struct Label {
    #[prost(int64, tag = "1")]
    key: i64,
    #[prost(int64, tag = "2")]
    str: i64,
}

#[derive(Message)]
struct Mapping {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(uint64, tag = "2")]
    memory_start: u64,
    #[prost(uint64, tag = "3")]
    memory_limit: u64,
    #[prost(int64, tag = "5")]
    filename: i64,
    #[prost(bool, tag = "7")]
    has_functions: bool,
    #[prost(bool, tag = "8")]
    has_filenames: bool,
    #[prost(bool, tag = "9")]
    has_line_numbers: bool,
    #[prost(bool, tag = "10")]
    has_inline_frames: bool,
}

#[derive(Message)]
struct Location {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(uint64, tag = "2")]
    mapping_id: u64,
    #[prost(uint64, tag = "3")]
    address: u64,
    #[prost(message, repeated, tag = "4")]
    line: Vec<Line>,
}

#[derive(Message)]
struct Line {
    #[prost(uint64, tag = "1")]
    function_id: u64,
    #[prost(int64, tag = "2")]
    line: i64,
}

#[derive(Message)]
struct Function {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(int64, tag = "2")]
    name: i64,
    #[prost(int64, tag = "3")]
    system_name: i64,
    #[prost(int64, tag = "4")]
    filename: i64,
}

/// Gives each distinct thing its number.
#[derive(Default)]
struct Tables {
    strings: IndexSet<String>,
    /// By path.
    modules: IndexSet<i64>,
    /// By name and file.
    functions: IndexSet<(i64, i64)>,
    /// By address.
    locations: IndexMap<u64, Location>,
}

impl Tables {
    fn string(&mut self, text: &str) -> i64 {
        self.strings.get_index_of(text).unwrap_or_else(|| self.strings.insert_full(text.to_owned()).0) as i64
    }

    fn value_type(&mut self, name: &str, unit: &str) -> ValueType {
        ValueType { r#type: self.string(name), unit: self.string(unit) }
    }

    fn module(&mut self, path: &str) -> u64 {
        let path = self.string(path);
        self.modules.insert_full(path).0 as u64 + 1
    }

    fn line(&mut self, frame: &Frame) -> Line {
        let function = (self.string(&frame.name()), self.string(frame.file.as_deref().unwrap_or_default()));
        Line { function_id: self.functions.insert_full(function).0 as u64 + 1, line: frame.line.unwrap_or(0).into() }
    }

    fn location(&mut self, call: &Call) -> u64 {
        let mapping_id = self.module(call[0].module.as_deref().unwrap_or_default());
        let address = mapping_id << MODULE_BITS | call[0].offset;
        if !self.locations.contains_key(&address) {
            let line = call.iter().map(|frame| self.line(frame)).collect();
            self.locations.insert(address, Location { id: self.locations.len() as u64 + 1, mapping_id, address, line });
        }
        self.locations[&address].id
    }

    /// One sample for what each root holds of a site, and one for the rest.
    fn samples(&mut self, site: &model::Site) -> Vec<Sample> {
        let location_id: Vec<_> = site.calls.iter().map(|call| self.location(call)).collect();
        let pid = site.pid.to_string();
        let mut sample = |amounts: [Amount; MEASURES.len()], labels: &[(&str, &str)]| Sample {
            location_id: location_id.clone(),
            value: amounts.iter().flat_map(|amount| [amount.blocks as i64, amount.bytes as i64]).collect(),
            label: labels.iter().map(|(key, value)| Label { key: self.string(key), str: self.string(value) }).collect(),
        };
        let mut samples = vec![sample([site.allocated, site.leaked, site.leaked], &[("pid", &pid)])];
        for (root, amount) in &site.held {
            samples.push(sample([Amount::default(), *amount, Amount::default()], &[("pid", &pid), ("root", root)]));
        }
        samples
    }
}

fn mapping(id: u64, filename: i64) -> Mapping {
    // The names are final, so pprof need not look for the files.
    Mapping {
        id,
        memory_start: id << MODULE_BITS,
        memory_limit: (id + 1) << MODULE_BITS,
        filename,
        has_functions: true,
        has_filenames: true,
        has_line_numbers: true,
        has_inline_frames: true,
    }
}

pub fn write(out: &mut dyn Write, profile: &model::Profile) -> io::Result<()> {
    let mut tables = Tables::default();
    // The format wants the empty string first, and the program before its libraries.
    tables.string("");
    tables.module(&profile.program.display().to_string());
    let mut sample_type = Vec::new();
    for measure in MEASURES {
        sample_type.push(tables.value_type(&format!("{measure}_objects"), "count"));
        sample_type.push(tables.value_type(&format!("{measure}_space"), "bytes"));
    }
    let sample = profile.sites.iter().flat_map(|site| tables.samples(site)).collect();
    let period_type = Some(tables.value_type("space", "bytes"));
    let default_sample_type = tables.string("inuse_space");
    let function = |(id, (name, filename))| Function { id, name, system_name: name, filename };
    let message = Profile {
        sample_type,
        sample,
        mapping: (1..).zip(tables.modules).map(|(id, filename)| mapping(id, filename)).collect(),
        location: tables.locations.into_values().collect(),
        function: (1..).zip(tables.functions).map(function).collect(),
        string_table: tables.strings.into_iter().collect(),
        time_nanos: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as i64,
        period_type,
        default_sample_type,
    };
    let mut compressor = GzEncoder::new(out, Compression::default());
    compressor.write_all(&message.encode_to_vec())?;
    compressor.try_finish()
}
