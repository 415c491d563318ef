//! What each command shows.

pub mod anatomy;
mod axis;
pub mod backups;
pub mod chart;
pub mod curve;
pub mod directions;
pub mod episodes;
pub mod fault_list;
pub mod faults;
pub mod figures;
pub mod finds;
pub mod frames;
pub mod imports;
pub mod periods;
pub mod profiles;
pub mod raw;
pub mod readings;
pub mod records;
pub mod registers;
pub mod report;
pub mod route;
pub mod screen;
pub mod summary;
pub mod svg;
pub mod timeline;
pub mod traffic;
pub mod writes;
