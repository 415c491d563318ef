use std::io::{Cursor, Write};

use proptest::prelude::*;

use super::{import_text as imported, *};
use crate::profile::{ByteOrder, Options, Snapshot};
use crate::testing::{hex, seeded};

fn said(scale: Direction) -> Choices {
    Choices {
        table: Some(crate::frame::Table::Holding),
        addresses: Some(Base::Wire),
        scale: Some(scale),
        ..Choices::default()
    }
}

/// Each point's place, and what it shows if every register holds the next of `words`.
fn shown(imported: &Imported, words: &str) -> Vec<String> {
    let profile = Profile::load(&Source::new("", imported.text.as_str())).unwrap();
    let (data, mut snapshot) = (hex(words).repeat(8), Snapshot::default());
    for id in profile.ids() {
        let span = profile[id].span;
        profile.absorb(
            &mut snapshot,
            &[id],
            span,
            if span.table().holds_bits() { &[1] } else { &data[..span.data_len()] },
        );
    }
    let show = |id| {
        let (span, value) =
            (profile[id].span, profile.reading(id, &snapshot, &Options::new()).with_unit());
        format!("{} {} {} {value}", profile[id].name, span.table().name(), span.start())
    };
    profile.ids().map(show).collect()
}

#[test]
fn a_row_reads_as_its_cells_say_or_is_left_out() {
    for (cells, value) in [
        ("0x10;uint16;0,1;V", Some("16 6553.4 V")),
        ("0010H;S16;1/10;°C", Some("16 -0.2 °C")),
        ("$10;int16;-;0.01 A", Some("16 -0.02 A")),
        ("16;INT16;0;10mV", Some("16 -20 mV")),
        ("16;int16;;°C/10", Some("16 -0.2 °C")),
        ("16;word;;1/min", Some("16 65534 1/min")),
        ("16;word;;m3/h", Some("16 65534 m3/h")),
        ("16.0;word;;0=Off, 1=On", Some("16 65534")),
        ("0x10~11;UINT;;", Some("16 4294836225")),
        ("16;uint32sw;;", Some("16 131070")),
        ("0x10.b8;byte;;", Some("16 255")),
        ("16.1;bool;;", Some("16 on")),
        ("16;uint16;*10;V", None),
        ("16;uint16;1,000;V", None),
        ("16;uint16;2026-01-10;V", None),
        ("16;uint16;0.1;10 V", None),
        ("16;uint16;;V x10", None),
        ("16;uint24;;", None),
        ("16;uint[16];;", None),
        ("16;float32 LE;;", None),
        ("16-18;uint32;;", None),
        ("65535;uint32;;", None),
    ] {
        let list = format!(
            "Maker's list\n\nName;Address;Data type;Factor;Unit\nAnchor;900;u16;1;\nP;{cells}\n"
        );
        let imported = imported(&list, &said(Direction::Multiply)).unwrap();
        assert_eq!(
            shown(&imported, "FFFE 0001").get(1).cloned(),
            value.map(|value| format!("p holding {value}")),
            "{cells}"
        );
        assert!(value.is_some() || imported.left_out[0].place.line == 5, "{cells}");
    }
}

#[test]
fn what_is_open_is_asked_all_at_once_and_what_is_stated_is_not() {
    let error = imported(
        "Address,Name,Gain\n0012,Level,10\n0014,Flow,10\n0016,Heat,1\n",
        &Choices::default(),
    )
    .err()
    .unwrap();
    assert_eq!(
        error.to_string(),
        "it cannot be read without --radix, --addresses, --table, --scale, --type"
    );
    assert!(error.excerpt().unwrap().contains("a raw 1234 is 123.4"));
    let stated = "Register,Address (hex),Name,Divisor\n30011,000A,Level,10\n40012,000B,Flow,100\n";
    assert_eq!(
        shown(&imported(stated, &Choices::default()).unwrap(), "04D2"),
        ["level input 10 123.4", "flow holding 11 12.34"]
    );
}

#[test]
fn titles_and_function_codes_give_the_table_and_scale_rows_the_exponent() {
    let list = "Input registers\nAddr\tName\tType\tSF\n0\tW\tint16\tW_SF\n1\tW_SF\tsunssf\t\nCoils\n0\tRun\tbool\t\n\
        Other\nAddr\tName\tFunction code\n0\tLimit\t03/06\n";
    let choices = Choices { writable: true, ..Choices::default() };
    let imported = imported(list, &choices).unwrap();
    assert_eq!(
        shown(&imported, "FFFF"),
        ["w input 0 -0.1", "w_sf input 1 -1", "run coil 0 on", "limit holding 0 65535"]
    );
    assert_eq!(imported.text.matches("access = \"rw\"").count(), 1);
}

#[test]
fn rows_that_contradict_each_other_or_are_shifted_are_left_out() {
    let list = "Address,Name,Type,Scale,Unit\n1,A,u32,1,\n2,B,u16,1,\n5,Time,u16,1,\n5,Again,u16,1,\n7,D,u16,0,1,V\n8,Level,u16,1,\n9,Level,u16,1,\n";
    let imported = imported(list, &said(Direction::Divide)).unwrap();
    assert_eq!(
        shown(&imported, "0001"),
        ["device_time holding 5 1", "level_8 holding 8 1", "level_9 holding 9 1"]
    );
    assert_eq!(Vec::from_iter(imported.left_out.iter().map(|row| row.place.line)), [2, 3, 5, 6]);
}

#[test]
fn a_scale_is_used_in_whichever_column_it_stands() {
    for (list, words, value) in [
        ("Address,Name,Type,Decimals\n0,P,float,1", "4366 0000", Some("230.0")),
        ("Address,Name,Type,Resolution\n0,P,float,0.1", "4366 0000", Some("230.0")),
        ("Address,Name,Type,Pas\n0,P,u16,0.1", "08FD", Some("230.1")),
        ("Address,Name,Type,Default\n0,P,u16,100", "08FD", Some("2301")),
        (
            "Address,,Name,Data,,\nDec,Hex,,Type,Scale,Unit\n0,0x0,P,S16,0.1,C",
            "FFC9",
            Some("-5.5 C"),
        ),
        ("Address,Name,Type,Format\n0,P,U16,FIX2", "08FD", Some("23.01")),
        ("Address,Name,Type,Format\n0,P,U16,XXX.X", "08FD", Some("230.1")),
        ("Address,Name,Type,Format\n0,P,U16,TEMP", "08FD", None),
        ("Address,Name,Type,Unit/Scale\n0,P,U16,0.1V", "08FD", Some("230.1 V")),
        ("Address,Name,Type,Multiplier,Decimals\n0,P,U16,,1", "08FD", None),
        ("Address,Name,Type,Unit\n0,P,U16,VX10", "08FD", None),
        ("Address,Name,Type,Unit\n0,P,int16,W\n1,P_SF,int16,", "FFFF", Some("-0.1 W")),
        ("Address,Name,Type,Unit\n0,P,int16,W\n1,Q_SF,int16,", "FFFF", None),
        ("Address,Name,Type,Scale\n5,O,S16,0.1\n0,P,〃,〃", "FFC9", Some("-5.5")),
        ("Address,Name,Unit\n0,P H,0.1W\n1,P L,0.1W", "0001", Some("6553.7 W")),
        ("Address,Name,Unit\n0,P alarm high,V\n1,P alarm low,V", "0001", Some("1 V")),
        (
            "Address,Offset,Name,Type\n100,0,A,u16\n101,1,B,u16\n200,0,C,u16\n201,1,P,u16",
            "000A",
            Some("10"),
        ),
        ("Address,Bit,Name,Type\n0,1,P,bool\n0,15,B,bool\n0,16,C,bool", "0001", Some("on")),
        ("Address,Name,Type\n0.1,P,bool\n0.11,B,bool", "0002", None),
        ("Address,Name,Type\n0,P (high byte),u8", "1537", Some("21")),
        (
            "Quantity,Start reg,Size,Res.,Data type\nPower,0,2,0.1,Unsigned\nVoltage,2,2,0.1,Signed",
            "0001 0000",
            Some("6553.6"),
        ),
    ] {
        let shown =
            imported(list, &said(Direction::Multiply)).map(|imported| shown(&imported, words));
        let own =
            shown.iter().flatten().find(|line| line.starts_with('p') && !line.starts_with("p_sf"));
        assert_eq!(own.and_then(|line| line.splitn(4, ' ').nth(3)), value, "{list}");
    }
}

/// What the point `p` shows, or `None` if its row is left out.
fn value_of_p(list: &str, choices: &Choices, words: &str) -> Option<String> {
    let shown = shown(&imported(list, choices).ok()?, words);
    shown.iter().find_map(|line| Some(line.strip_prefix("p ")?.to_owned()))
}

#[test]
fn what_no_column_of_its_own_states_is_unchecked_whatever_the_notes_say() {
    for (list, is_marked) in [
        ("Type,Scale\n0,P,S16,0.1", false),
        ("Type,Scale,Note\n0,P,S16,1,in decimi di grado", false),
        ("Type,Format\n0,P,U16,FIX2", false),
        ("Type\n0,P,float32", false),
        ("Type\n0,P,bool", false),
        ("Type\n0,P,enum16", false),
        ("Type,Signed,Scale\n0,P,WORD,yes,1", false),
        ("Type,Note\n0,P,S16,in decimi di grado", true),
        ("Type,Note\n0,P,S16,", true),
        ("Type,Scale\n0,P,S16,", true),
        ("Type,Unit\n0,P,S16,0.5 K", true),
        ("Type,Pas\n0,P,S16,0.1", true),
        ("Scale\n0,P,0.1", true),
        ("Type,Values\n0,P,U16,0=off; 1=on", false),
        ("Type,Unit,Values\n0,P,S16,Hz,0=stop; 5000=full", true),
        ("Type,Scale,Unit,Note\n0,P,U16,0,1,V", true),
        ("Type,Unit\n0,P,float32,0.1 K", true),
        ("Type,Scale,Unit\n0,P,U16,1,0.1V", true),
        ("Type,Scale,Unit\n0,P_High,U16,0.1,kWh", true),
        ("Type,Scale\n0,P,WORD,1", true),
        ("Type,Scale\n0,P,byte,1", true),
        ("Type,Size,Scale\n0,P,Signed,1,1", true),
        ("Type,Scale\n0,P H,U16,0.1\n1,P L,U16,0.1", true),
    ] {
        let (list, choices) = (format!("Address,Name,{list}"), said(Direction::Multiply));
        let first = imported(&list, &choices).unwrap();
        assert_eq!((first.points, first.text.contains("unchecked = ")), (1, is_marked), "{list}");
        assert_eq!(imported(&list, &Choices { is_checked: true, ..choices }).unwrap().unchecked, 0);
    }
}

#[test]
fn the_user_names_columns_and_type_codes() {
    let columns = [(Role::Address, "nr"), (Role::Name, "Titel"), (Role::Scale, "K")]
        .map(|(role, header)| (role, header.into()));
    let types = vec![("2".into(), "i16".into()), ("6".into(), "u32".into())];
    let choices = Choices { columns: columns.into(), types, ..said(Direction::Divide) };
    let list =
        imported("Nr;Titel;Size;K;Register\n0;Out;2;10;77\n1;Hours;6;1;78\n3;Odd;9;1;79", &choices)
            .unwrap();
    assert_eq!(shown(&list, "FFCE 0000"), ["out holding 0 -5.0", "hours holding 1 4291690496"]);
    assert_eq!((list.unchecked, list.left_out.len()), (0, 1));
    assert!(
        imported("No;Titel;K\n0;A;1", &choices)
            .err()
            .unwrap()
            .to_string()
            .contains("no column `nr`")
    );
}

#[test]
fn no_row_vanishes_through_the_form_of_the_file() {
    for (list, points, left_out) in [
        ("Name;Address;Type;Factor;Min\nA;0;s16;10;5;\nB;1;s16;10;0;\nC;2;s16;0;1;0;", 2, 1),
        ("Address,Name,Type\n0,\"Pipe 2,u16\n1,B,u16\n2,Pipe 3\",u16\n3,D,u16", 4, 0),
        ("Address,Name,Type\n0,A,u16\n1,\"B,u16\n2,C,u16", 3, 0),
        ("Address,Name,Type,Note\n0,A,u16,\"one, two\nthree\"\n1,B,u16,", 2, 0),
        ("7,Early,u16\nAddress,Name,Type\n0,A,u16\n1 B u16\n2O,C,u16", 1, 3),
        (
            "# Map\n\n| Address | Name | Type |\n|---|:-:|--:|\n| `0x00` | **A** | u16 |\n| 1 | B \\| C | s16 |",
            2,
            0,
        ),
    ] {
        let result = imported(list, &said(Direction::Divide)).unwrap();
        assert_eq!((result.points, result.left_out.len()), (points, left_out), "{list}");
    }
}

#[test]
fn type_codes_are_found_beside_a_column_of_tables() {
    let choices = Choices { types: vec![("2".into(), "i16".into())], ..said(Direction::Divide) };
    let list = "Address;Name;Register type;Size of variable\n0;P;input;2\n1;B;input;4\n2;C;input;5";
    assert_eq!(shown(&imported(list, &choices).unwrap(), "FFFF"), ["p input 0 -1"]);
}

#[test]
fn a_markdown_heading_names_the_table_of_its_own_section() {
    let list = "## Coils\n### Pumps\n|Address|Name|\n|0|A|\n## Alarms\n|Address|Name|\n|9|B|";
    assert_eq!(
        shown(&imported(list, &said(Direction::Divide)).unwrap(), "0001"),
        ["a coil 0 on", "b holding 9 1"]
    );
}

#[test]
fn iobroker_s_formula_names_a_scale_register() {
    let list = "_address\tname\ttype\tfactor\tformula\n83\tP\tint16be\t1\tx * Math.pow(10, sf['84'])\n84\tExp\tint16be\t1\t\n85\tQ\tint16be\t1\tx * 2";
    let result = imported(list, &said(Direction::Multiply)).unwrap();
    assert_eq!(shown(&result, "FFFF"), ["p holding 83 -0.1", "exp holding 84 -1"]);
}

#[test]
fn home_assistant_s_keys_mean_what_its_source_makes_of_them() {
    for (keys, words, value) in [
        ("address: '010'", "0001", "10 1"),
        ("address: 0, nan_value: 0x8000", "8000", "0 no value"),
        ("address: 0, nan_value: 0xFFFF", "FFFF", "0 -1"),
        ("address: 0, nan_value: 999", "FC19", "0 no value"),
        ("address: 0, data_type: uint16, nan_value: 'FFFF'", "FFFF", "0 no value"),
        ("address: 0, data_type: float32, nan_value: 9999", "C61C 3C00", "0 no value"),
    ] {
        let list = format!("sensors:\n  - {{ name: P, {keys} }}");
        assert_eq!(
            value_of_p(&list, &Choices::default(), words),
            Some(format!("holding {value}")),
            "{keys}"
        );
    }
    let hub = "modbus:\n  - message_wait_milliseconds: 200\n    switches:\n      - { name: P, address: 0, slave: 0, write_type: holdings, scan_interval: 5 }";
    let result = imported(hub, &Choices { writable: true, ..Choices::default() }).unwrap();
    assert!(result.is_at_unit_zero && result.notes.concat().contains("dropped: scan_interval"));
    assert!(
        result.text.contains("silence = \"200ms\"") && result.text.contains("write_function = 16")
    );
}

#[test]
fn modpoll_counts_coils_in_bytes() {
    let list = "device,m,1\npoll,coil,100,10,BE_BE\nref,b,101,bool8,r\nref,c,102,bool,r\npoll,input_register,0,1,BE_BE\nref,d,0,bool8,r\nrfe,e,0,uint16,r";
    let result = imported(list, &Choices::default()).unwrap();
    assert_eq!(shown(&result, "0A01"), ["b_0 coil 108 on", "b_1 coil 109 on", "d input 0 10"]);
    assert_eq!(result.left_out.len(), 2);
}

#[test]
fn a_row_is_read_by_all_that_its_list_says_of_it() {
    for (list, words, value) in [
        // Columns whose names have two meanings.
        ("Hex,Decimal,Name\n0x00,0,A\n0x01,1,P", "00E6", Some("1 230")),
        ("Address,Name,Decimal\n0,A,0\n1,P,1", "00E6", Some("1 23.0")),
        ("Register,Address,Name\n1,0,P\n2,1,B", "0015", Some("0 21")),
        ("Address,Offset,Name\n5,0,A\n6,2,B\n7,4,P", "0007", Some("7 7")),
        ("Address,Name,Bits\n0,P,8\n1,B,12", "0019", Some("0 25")),
        ("Address,Name,Scale,Resolution\n0,P,1,10", "0320", None),
        ("Address,Name,Scale,Resolution\n0,P,10,0.1", "0320", Some("0 80.0")),
        ("Address,Name,Size\n0,P,s16", "FFF6", Some("0 -10")),
        // Signs and codings.
        ("Address,Name,Type,Signed\n0,P,WORD,Yes", "FFF6", Some("0 -10")),
        ("Address,Name,Type,Signed\n0,P,U16,Yes", "FFF6", None),
        ("Address,Name,Type,Format\n0,P,Integer,Unsigned", "C350", Some("0 50000")),
        ("Address,Name,Type,Format\n0,P,Word,BCD", "0026", Some("0 26")),
        ("Address,Name,Type,Format\n0,P,DWORD,Float", "4366 8000", Some("0 230.5")),
        ("Address,Name,Type,Range\n0,P,WORD,-40~120", "FFF6", Some("0 -10")),
        ("Address,Name,Type,Range\n0,P,U16,-40~120", "FFF6", None),
        ("Address,Name,Type,Offset,Range\n0,P,U16,-40,-40~120", "001E", Some("0 -10")),
        ("Address,Name,Type,Min,Max\n0,P,INT,0,65535", "C350", Some("0 50000")),
        ("Address,Name,Type,Unit,Range\n0,P,INT,°C,0~65535", "FFFB", Some("0 -5 °C")),
        ("Address,Name,Type,Signed/Unsigned\n0,P,WORD,S", "FFF6", Some("0 -10")),
        ("Address,Name,Type,Range\n0,P,WORD,(-40..80)", "FFF6", Some("0 -10")),
        ("Address,Name,Type,Range\n0,P,WORD,±100", "FFF6", Some("0 -10")),
        ("Address,Name,Type,Min,Max\n0,P,WORD,(40),80", "FFF6", Some("0 -10")),
        ("Address,Name,Type,Min,Max\n0,P,WORD,40-,80", "FFF6", Some("0 -10")),
        ("Address,Name,Type\n0,P,Signed 16-bit int", "FFF6", Some("0 -10")),
        ("Address,Name,Type\n0,P,Unsigned word", "FFF6", Some("0 65526")),
        // Spellings of scales.
        ("Address,Name,Scaling\n0,P,10 = 1 Hz", "01F4", Some("0 50.0 Hz")),
        ("Address,Name,Scaling\n0,P,1 = 0.1 A", "01F4", Some("0 50.0 A")),
        ("Address,Name,Unit\n0,P,x0.1V", "01F4", Some("0 50.0 V")),
        ("Address,Name,Unit\n0,P,A x 0.01", "01F4", Some("0 5.00 A")),
        ("Address,Name,Type,Unit\n0,P,S16,%\n1,P SF,S16,rpm", "0003", Some("0 3 %")),
        ("Address,Name,Type,Unit\n0,P,U16,V\n1,Pulse scale factor,U16,", "0003", Some("0 3 V")),
        // A first row that could pass for more of the header.
        ("Address,Name,Type,Access,Note\nE001H,P,U16,RW,Device address", "0003", Some("57345 3")),
        // Values of two registers.
        (
            "Address,Name,Unit\n0,High word of P,W\n1,Low word of P,W",
            "0001 0005",
            Some("0 65541 W"),
        ),
        ("Address,Name,Unit\n0,P低16位,W\n1,P高16位,W", "0005 0001", Some("0 65541 W")),
        ("Address,Name,Unit,Range\n0,P MSW,W,\n1,P LSW,W,0-9999", "0001 0005", None),
        ("Address,Name\n0,P\n6,B\n12,C", "4366 8000", None),
        ("Address,Name,Type\n0,P,U32\n1,P,U32", "0001 0005", Some("0 65541")),
        (
            "Address,Name,Unit\n0,P (low word),0.1W\n1,P (high word),",
            "0005 0001",
            Some("0 6554.1 W"),
        ),
        ("Address,Name,Type,Unit\n0,P MSW,S16,W\n1,P LSW,U16,W", "FFFF FFFE", Some("0 -2 W")),
        ("Address,Bit,Name\n9,0,A\n,1,P", "0002", Some("9 on")),
        // Codes for no value.
        ("Address,Name,Type,SF\n0,P,int16,P_SF\n1,P_SF,sunssf,", "8000", Some("0 no value")),
        (
            "Address;Name;Type;Unit;Values\n0;P;S16;C;32767: open, -32768: short",
            "8000",
            Some("0 short"),
        ),
    ] {
        let shown = value_of_p(list, &said(Direction::Multiply), words);
        assert_eq!(shown, value.map(|value| format!("holding {value}")), "{list}");
    }
    for halves in ["P high word,kWh\n1,P low word,Wh", "P H,W x10\n1,P L,W"] {
        let list = format!("Address,Name,Unit\n0,{halves}\n2,Other,W");
        assert_eq!(
            imported(&list, &said(Direction::Multiply)).unwrap().left_out.len(),
            2,
            "{list}"
        );
    }
    for (list, count) in [
        ("Address,Name,Note\n0,Voltage,L1\n1,Voltage,L2\n2,Voltage,L3", 3),
        ("Address,Name,Unit\n0,E MSW,Wh\n1,E LSW,Wh\n2,E MSW,Wh\n3,E LSW,Wh", 2),
        ("Address,Name,Note\n0,Decimal point,Number of decimal places", 1),
    ] {
        let imported = imported(list, &said(Direction::Multiply)).unwrap();
        assert_eq!((shown(&imported, "0001").len(), imported.left_out.len()), (count, 0), "{list}");
    }
}

#[test]
fn a_later_title_names_its_own_table() {
    for title in
        ["Measurements (FC 04)", "Analog inputs, function 04", "Input Registers;(read only)"]
    {
        let list = format!("Holding Registers\nAddress;Name\n0;Set\n{title}\n1;P\n");
        assert_eq!(value_of_p(&list, &Choices::default(), "0001").unwrap(), "input 1 1");
    }
    let centred = "Address,Name,Description\n,,Holding registers\n0,Set,\n,,Input registers\n1,P,";
    assert_eq!(value_of_p(centred, &Choices::default(), "0001").unwrap(), "input 1 1");
    let modicon = Choices { addresses: Some(Base::Modicon), ..said(Direction::Divide) };
    assert!(imported("Address,Name\n1,P", &modicon).err().unwrap().to_string().contains("coils"));
}

#[test]
fn a_clear_range_limits_writes_and_an_unclear_one_is_said() {
    let header = "Address,Name,Type,Unit,R/W,Range";
    let climate = "climates:\n  - { name: A, address: 0, target_temp_register: 1, max_temp: 30 }";
    for (list, limits) in [
        (format!("{header}\n0,A,S16,°C,RW,-5~30°C"), "-5 30"),
        (format!("{header}\n0,A,U16,0.1V,RW,1.0~9.5"), "1 9.5"),
        (format!("{header}\n0,A,U16,0.1V,RW,10~95"), ""),
        (format!("{header}\n0,A,U16,W,RW,0-10kW"), ""),
        (format!("{header}\n0,A,U16,,RW,1s~5min"), ""),
        (format!("{header}\n0,A MSW,U16,W,RW,0-100000\n1,A LSW,U16,W,RW,"), "0 100000"),
        (format!("{header}\n0,A MSW,U16,W,RW,0-5\n1,A LSW,U16,W,RW,0-65535"), ""),
        (climate.into(), "5 30"),
    ] {
        let imported =
            imported(&list, &Choices { writable: true, ..said(Direction::Divide) }).unwrap();
        let ends = imported
            .text
            .lines()
            .filter_map(|line| line.strip_prefix("min = ").or(line.strip_prefix("max = ")));
        assert_eq!(Vec::from_iter(ends).join(" "), limits, "{list}");
        assert_eq!(
            imported.notes.concat().contains("does not limit writes"),
            limits.is_empty(),
            "{list}"
        );
    }
}

#[test]
fn a_list_in_another_code_page_is_read_and_that_is_said() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("list.csv");
    for (encoding, list, name) in [
        (encoding_rs::GBK, "寄存器地址,名称,单位\r\n0,电网电压,0.1V", "电网电压"),
        (encoding_rs::WINDOWS_1251, "Адрес;Наименование\r\n0;Температура воды", "Температура воды"),
    ] {
        std::fs::write(&path, encoding.encode(list).0).unwrap();
        let imported = import(&path, "test", &said(Direction::Divide)).unwrap();
        assert!(imported.text.contains(name) && imported.notes.concat().contains(encoding.name()));
    }
}

#[test]
fn another_program_s_yaml_is_not_taken_for_home_assistant_s() {
    for key in ["value_type: FP32", "gain: 10", "platform: modbus_controller"] {
        let list = format!("sensors:\n  - {{ name: P, address: 0, {key} }}");
        assert_eq!(value_of_p(&list, &Choices::default(), "0001"), None, "{key}");
    }
    let two = "sensors:\n  - { name: P, address: 0, slave: !secret a }\n  - { name: Q, address: 1, slave: !secret b }";
    assert_eq!(shown(&imported(two, &Choices::default()).unwrap(), "0001"), ["p holding 0 1"]);
}

#[test]
fn a_column_that_only_looks_like_a_scale_is_asked_about_and_can_be_skipped() {
    let (list, open) =
        ("Address,Name,Type,Pas\n0,P,u16,0.1", Choices { scale: None, ..said(Direction::Divide) });
    assert!(imported(list, &open).err().unwrap().excerpt().unwrap().contains("--skip-column Pas"));
    let skipping = Choices { skipped: vec!["pas".into()], ..open };
    assert_eq!(shown(&imported(list, &skipping).unwrap(), "0007"), ["p holding 0 7"]);
}

#[test]
fn modpoll_s_rows_take_the_table_and_the_order_of_their_poll() {
    let list = "device,m,7\npoll,input_register,0,4,BE_LE\nref,a,0,uint32,r,W,0.1\nref,b,9,uint16,r\npoll,holding_register,5,1,LE_BE\nref,c,5,uint16,rw\n";
    let imported = imported(list, &Choices::default()).unwrap();
    assert_eq!(shown(&imported, "0002 0001"), ["a input 0 6553.8 W", "c holding 5 512"]);
    assert!(imported.text.contains("[line]\naddress = 7") && !imported.text.contains("access"));
}

const PACKAGE: &str = "
template:
  sensors: [{ name: other }]
modbus:
  - name: hub
    host: !secret host
    baudrate: 19200
    sensors:
      - &usual { name: Plain, address: 010, slave: 2, scale: 0.5, offset: 1 }
      - { <<: *usual, name: Swapped, address: 20, data_type: int32, swap: word, input_type: input }
      - { name: Absent, address: 30, slave: 2, nan_value: 2 }
      - { name: Hidden, address: !secret at, slave: 2 }
      - { name: Packed, address: 40, slave: 2, data_type: custom, structure: '>2h' }
      - { name: Neighbour, address: 50, slave: 3 }
    binary_sensors:
      - { name: Low bit, address: 60, slave: 2, input_type: holding }
";

#[test]
fn home_assistant_s_defaults_anchors_and_devices_are_followed() {
    let first =
        imported(PACKAGE, &Choices { order: Some(ByteOrder::Dcba), ..Choices::default() }).unwrap();
    assert_eq!(
        shown(&first, "FFFE 0000"),
        [
            "plain holding 8 0.0",
            "swapped input 20 32768.0",
            "absent holding 30 no value",
            "low_bit holding 60 off"
        ]
    );
    assert!(first.left_out.len() == 3 && first.text.contains("baud = 19200"));
    let other =
        imported(PACKAGE, &Choices { unit: "3".parse().ok(), ..Choices::default() }).unwrap();
    assert_eq!(shown(&other, "0005"), ["neighbour holding 50 5"]);
}

#[test]
fn yaml_that_expands_or_nests_without_end_is_refused() {
    let laughs = (1..12).fold("a0: &a0 [x]\n".to_owned(), |text, n| {
        format!("{text}a{n}: &a{n} [{}]\n", format!("*a{},", n - 1).repeat(9))
    });
    for (text, cause) in [(laughs, "32 MiB"), ("[".repeat(200), "64 levels")] {
        assert!(yaml::parse(&text).unwrap_err().to_string().contains(cause), "{cause}");
    }
}

fn workbook(sheet: &str, merged: &str) -> Result<Imported> {
    let (mut zip, folder) =
        (zip::ZipWriter::new(Cursor::new(Vec::new())), tempfile::tempdir().unwrap());
    let link = |kind: &str, to: &str| {
        format!(
            r#"<Relationships><Relationship Id="r1" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}" Target="{to}"/></Relationships>"#
        )
    };
    for (name, content) in [
        ("_rels/.rels", link("officeDocument", "xl/workbook.xml")),
        (
            "xl/workbook.xml",
            r#"<workbook><sheets><sheet name="Input registers" r:id="r1"/></sheets></workbook>"#
                .into(),
        ),
        ("xl/_rels/workbook.xml.rels", link("worksheet", "worksheets/sheet1.xml")),
        (
            "xl/worksheets/sheet1.xml",
            format!(
                r#"<worksheet><dimension ref="A1:XFD1048576"/><sheetData>{sheet}</sheetData><mergeCells><mergeCell ref="{merged}"/></mergeCells></worksheet>"#
            ),
        ),
    ] {
        zip.start_file(name, zip::write::SimpleFileOptions::default().compression_level(Some(1)))
            .unwrap();
        zip.write_all(content.as_bytes()).unwrap();
    }
    let path = folder.path().join("list.xlsx");
    std::fs::write(&path, zip.finish().unwrap().into_inner()).unwrap();
    import(&path, "test", &said(Direction::Multiply))
}

#[test]
fn a_workbook_is_read_by_its_cells_and_refused_if_it_expands() {
    let text =
        |at: &str, text: &str| format!(r#"<c r="{at}" t="inlineStr"><is><t>{text}</t></is></c>"#);
    let header = [text("B3", "Address"), text("C3", "Name"), text("D3", "Scale")].concat();
    let level = format!(
        r#"<c r="B4"><v>7</v></c>{}<c r="D4"><v>1.1250000000000002</v></c>"#,
        text("C4", "Level")
    );
    let unworked =
        format!(r#"<c r="B5"><v>8</v></c>{}<c r="D5"><f>1/10</f></c>"#, text("C5", "Flow"));
    let imported = workbook(
        &format!(r#"<row r="3">{header}</row><row r="4">{level}</row><row r="5">{unworked}</row>"#),
        "B1:D1",
    )
    .unwrap();
    assert_eq!(
        (shown(&imported, "0008"), imported.left_out[0].place.line),
        (vec!["level input 7 9.000".into()], 5)
    );
    let rows = format!(
        r#"<row r="3">{header}</row><row r="4">{level}</row><row r="5"><c r="B5"><v>8</v></c>{}</row>"#,
        text("C5", "Flow")
    );
    assert_eq!(shown(&workbook(&rows, "D4:D5").unwrap(), "0008")[1], "flow input 8 9.000");
    assert!(workbook(&" ".repeat(33 << 20), "A1:A2").err().unwrap().to_string().contains("32 MiB"));
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn any_cells_give_a_valid_profile(rows in proptest::collection::vec(proptest::collection::vec(prop_oneof![
        6 => proptest::sample::select(vec![
            "", "0", "1", "2", "7.b3", "0x10", "3-4", "-1", "0,5", "1/3", "1e9", "u16", "i32", "f32", "bool", "byte", "string", "coil",
            "W", "RW", "0=a; 1=A", "10 V", "time", "a_sf", "sunssf", "4294967295", "°€/10",
        ]).prop_map(String::from),
        1 => "[^\"\t\r\n\0]{0,6}",
    ], 9), 1..12)) {
        let body: Vec<String> = rows.iter().enumerate().map(|(at, cells)| {
            // Most cells are blank, so that many rows get through.
            let kept = cells.iter().enumerate().map(|(column, cell)| if column < 1 || (at + column) % 4 == 0 { &cell[..] } else { "" });
            format!("{}\t{}", at / 2, kept.collect::<Vec<_>>().join("\t"))
        }).collect();
        let list = format!("Address\tName\tType\tScale\tUnit\tLength\tAccess\tBit\tOffset\tTable\n{}\n", body.join("\n"));
        // One plain row is always there, so no list may be refused as a whole.
        let list = list + "900\tPlain\tu16\t\t\t\t\t\t\t\n";
        let choices = Choices { writable: true, radix: Some(Radix::Decimal), ..said(Direction::Divide) };
        let result = imported(&list, &choices);
        prop_assert!(result.as_ref().is_ok_and(|result| result.text.contains("name = \"plain\"")), "{:?}\n{list}", result.err());
    }
}
