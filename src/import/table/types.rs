//! The many names of data types.

use super::words::{self, squeezed};
use crate::profile::{ByteOrder, DataType};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Named {
    Exact(DataType, Option<ByteOrder>),
    /// An integer, signed or not, whose size the name leaves open.
    Integer(bool),
    /// Part of a register: an integer type, a count of bits, and the lowest where the name says.
    Field(DataType, u32, Option<u32>),
    Bit,
    /// With the number in `string[8]`, which is one of registers or of characters.
    Text(Option<u16>, Option<ByteOrder>),
}

const EXACT: [(DataType, &str); 12] = [
    (
        DataType::U16,
        "u16 uint16 unsigned16 unsignedint16 ushort unsignedshort word uword 16bitunsigned unsigned16bit 16bitunsignedinteger unsigned16bitinteger 16bituint uint16t enum16 bitfield16 acc16 16bitflags bitmap16 bitmask16 int16u ui16 16uint",
    ),
    (
        DataType::I16,
        "i16 s16 int16 sint16 signed16 signedint16 short signedshort sword 16bitsigned signed16bit 16bitsignedinteger signed16bitinteger int16t sunssf int16s si16",
    ),
    (
        DataType::U32,
        "u32 uint32 unsigned32 unsignedint32 ulong unsignedlong dword udword udint 32bitunsigned unsigned32bit 32bitunsignedinteger unsigned32bitinteger 32bituint uint32t enum32 bitfield32 acc32 32bitflags bitmap32 int32u ui32 32uint",
    ),
    (
        DataType::I32,
        "i32 s32 int32 sint32 signed32 signedint32 long signedlong sdword dint 32bitsigned signed32bit 32bitsignedinteger signed32bitinteger int32t int32s si32",
    ),
    (
        DataType::U64,
        "u64 uint64 unsigned64 ulint qword 64bitunsigned unsigned64bit uint64t acc64 int64u",
    ),
    (DataType::I64, "i64 s64 int64 sint64 signed64 lint 64bitsigned signed64bit int64t"),
    (DataType::F16, "f16 float16 half halffloat"),
    (
        DataType::F32,
        "f32 float float32 real real32 single fp32 ieee754 ieee754float floatieee754 ieeefloat floatingpoint 32bitfloat float32bit",
    ),
    (DataType::F64, "f64 float64 double lreal real64 fp64 64bitfloat"),
    (DataType::Bcd16, "bcd16"),
    (DataType::Bcd32, "bcd32"),
    (DataType::Sm16, "sm16 16smbit"),
];

fn exact(name: &str) -> Option<DataType> {
    EXACT
        .iter()
        .find(|(_, names)| names.split(' ').any(|known| known == name))
        .map(|(data_type, _)| *data_type)
}

pub fn parse(cell: &str) -> Option<Named> {
    let name = squeezed(cell);
    // An array, or a type with a scale in it, must not pass for the type whose digits it has.
    let is_plain = !cell.contains(['[', '*', '×', '.', ',', '/']);
    if let Some(data_type) = exact(&name).filter(|_| is_plain) {
        return Some(Named::Exact(data_type, None));
    }
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    if ["string", "str", "ascii", "char", "text", "utf", "stringle", "asciistring"].contains(&stem)
    {
        let count = name[stem.len()..].parse().ok().filter(|_| stem != "utf");
        return Some(Named::Text(count, (stem == "stringle").then_some(ByteOrder::Badc)))
            .filter(|_| stem != "utf" || name == "utf8");
    }
    let field = |data_type, width, low| Some(Named::Field(data_type, width, low));
    match &name[..] {
        _ if !is_plain => None,
        "bool" | "boolean" | "bit" | "1bit" | "binary" | "digital" | "coil" | "discrete" => {
            Some(Named::Bit)
        }
        "int" | "integer" | "signed" | "signedint" | "signedinteger" => Some(Named::Integer(true)),
        "uint" | "unsigned" | "unsignedint" | "unsignedinteger" | "enum" | "bitfield"
        | "bitmap" | "bitmask" | "flags" | "hex" => Some(Named::Integer(false)),
        "u8" | "uint8" | "byte" | "usint" | "uchar" => field(DataType::U16, 8, None),
        "i8" | "s8" | "int8" | "sint8" => field(DataType::I16, 8, None),
        "uint8be" => field(DataType::U16, 8, Some(0)),
        "uint8le" => field(DataType::U16, 8, Some(8)),
        "int8be" => field(DataType::I16, 8, Some(0)),
        "int8le" => field(DataType::I16, 8, Some(8)),
        _ => bit_count(&name).or_else(|| spelt_out(&name)).or_else(|| with_order(&name, cell)),
    }
}

/// `Signed 16-bit int`, `Int16 (signed)` and `Unsigned word`.
fn spelt_out(name: &str) -> Option<Named> {
    let letter = if name.contains("unsigned") { "u" } else { "s" };
    let fillers = ["unsigned", "signed", "integer", "int", "bits", "bit", "value"];
    let size = fillers.iter().fold(name.to_owned(), |rest, filler| rest.replacen(filler, "", 1));
    let bits = match size.strip_prefix(letter).unwrap_or(&size) {
        "word" => "16",
        "dword" | "doubleword" => "32",
        bits => bits,
    };
    let data_type = exact(&format!("{letter}{bits}")).filter(|own| own.is_integer())?;
    (name.contains("signed") || name.contains("int")).then_some(Named::Exact(data_type, None))
}

/// Whether it gives a size, and leaves the sign and the coding to custom.
pub fn is_vague(cell: &str) -> bool {
    let name = squeezed(cell);
    let words = ["word", "dword", "qword", "int", "integer", "long", "short", "hex"];
    words.contains(&&name[..]) || name.trim_end_matches("eger").ends_with("bitint")
}

pub fn with_other_sign(data_type: DataType) -> Option<DataType> {
    use DataType::{I16, I32, I64, U16, U32, U64};
    [[U16, I16], [U32, I32], [U64, I64]]
        .into_iter()
        .find_map(|pair| pair.iter().position(|own| *own == data_type).map(|at| pair[1 - at]))
}

/// `7BIT`, `8SBIT` and `8SMBIT`: unsigned, signed, and with sign and magnitude.
fn bit_count(name: &str) -> Option<Named> {
    let kinds = [
        ("smbit", DataType::Sm16),
        ("sbit", DataType::I16),
        ("bitflags", DataType::U16),
        ("bit", DataType::U16),
    ];
    let (digits, data_type) = kinds
        .into_iter()
        .find_map(|(ending, data_type)| Some((name.strip_suffix(ending)?, data_type)))?;
    digits
        .parse()
        .ok()
        .filter(|width| (2..16).contains(width))
        .map(|width| Named::Field(data_type, width, None))
}

/// `floatbe`, `uint32sw`, `float32 CDAB`. Only ioBroker's `le` is known to mean every byte.
fn with_order(name: &str, cell: &str) -> Option<Named> {
    (1..name.len()).filter_map(|at| name.split_at_checked(at)).find_map(|(stem, ending)| {
        let order =
            words::order(ending).or((ending == "le" && name == cell).then_some(ByteOrder::Dcba))?;
        Some(Named::Exact(exact(stem)?, Some(order)))
    })
}
