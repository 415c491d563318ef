//! Which column holds what, by its usual names and by what is in it.

use std::collections::BTreeSet;

use super::types::{self, Named};
use super::words::{self, is_blank, squeezed};
use crate::import::grid::Row;

crate::text::keywords! {
    /// `Description` stands in for a name that is missing. `Values` is a range, or a list of meanings.
    pub enum Role {
        Address = "address", LastAddress = "last-address", Name = "name", Description = "description", Remark = "note",
        Type = "type", Table = "table", Function = "function", Access = "access", Writable = "writable", ReadOnly = "read-only",
        Signed = "signed", Length = "length", Bit = "bit", Order = "order", Scale = "scale", Offset = "offset", Unit = "unit",
        Values = "values" | "range", Least = "min", Most = "max", Formula = "formula", Group = "group", Slave = "slave",
    }
}

/// A header is split into words, and has a role if they are one of these, or include one that is
/// marked with `*`. The first role that fits counts.
const NAMES: [(Role, &str); 24] = [
    (
        Role::Slave,
        "slave deviceid unitid slaveid slaveaddress deviceaddress unitaddress modbusid serverid",
    ),
    (Role::Function, "*function *fc *fct *func funktionscode functioncode 功能码"),
    (Role::Order, "*order *endian *endianness *swap byteorder wordorder"),
    (
        Role::Length,
        "*count *length *len *size *quantity *qty *words *bytes *regs *anzahl *länge registers numberofregisters noofregisters 长度",
    ),
    (
        Role::Formula,
        "*formula *formel *conversion *equation *expression *mask *bitmask *transform *calculation *umrechnung",
    ),
    (
        Role::Scale,
        "*scale *scaling *scalefactor *factor *faktor *gain *multiplier *multiply *mult *divisor *divider *divide *resolution *coefficient *coeff *ratio *decimals *decimal *precision *skalierung *teiler *auflösung *exponent *facteur *escala *sf *accuracy *magnification *nachkommastellen *multiplikator *skalierungsfaktor *scaler *slope *div *divisione *fattore *échelle *fator times weight res lsb dp 分辨率 比例 比例因子 系数 倍率 精度 增益",
    ),
    (Role::Table, "*table *area *space bank registertyp"),
    (
        Role::Type,
        "*type *typ *datatype *format *datentyp *tipo *тип *encoding *representation 数据类型 类型",
    ),
    (Role::ReadOnly, "readonly ro"),
    (Role::Writable, "*writable *writeable write schreibbar"),
    (Role::Access, "*access *rw readwrite *zugriff *permission *attribute mode 读写 属性 操作"),
    (Role::Signed, "*signed sign signedness vorzeichen"),
    (Role::Bit, "bit bits bitno bitnumber bitposition bitoffset bitindex"),
    (
        Role::Unit,
        "*unit *units *uom *einheit *unité *unidad *unità *unidade *eenheid *dimension 单位",
    ),
    (
        Role::Name,
        "*name *label *bezeichnung *nom *nombre *nome *naam *nazwa *название *наименование *libellé *désignation *tag parameter variable signal item point title measurement datapoint measurand id key 名称 参数 参数名称",
    ),
    (
        Role::Description,
        "*description *desc *beschreibung *descripción *descrizione *descrição *omschrijving *opis *описание *meaning *designation *definition *content *contents 描述 说明 内容",
    ),
    (
        Role::Remark,
        "*note *notes *remark *remarks *comment *comments *bemerkung *kommentar *remarque *hinweis 备注",
    ),
    (Role::LastAddress, "end endaddress endregister lastaddress lastregister"),
    (Role::Offset, "offset valueoffset bias"),
    (
        Role::Address,
        "*address *addr *adr *adresse *register *reg *dirección *indirizzo *endereço *adres *registro *registre *адрес *регистр *modicon *pdu registeraddress modbusaddress startaddress registernumber start hex dec 地址 寄存器 寄存器地址",
    ),
    (Role::Values, "*range minmax values value enum options wertebereich bereich plage 范围"),
    (Role::Least, "*min *minimum lowerlimit 最小值"),
    (Role::Most, "*max *maximum upperlimit 最大值"),
    (Role::Group, "group category section block gruppe"),
];

pub fn words_of(header: &str) -> Vec<String> {
    let (mut spaced, mut before) = (String::new(), ' ');
    for c in header.chars().take(80) {
        spaced.extend((c.is_uppercase() && before.is_lowercase()).then_some(' '));
        spaced.extend(c.to_lowercase());
        before = c;
    }
    spaced
        .split(|c: char| !c.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .map(Into::into)
        .collect()
}

/// Of a header that `--column` has named.
pub fn stated_role(header: &str) -> Option<Role> {
    header.split_once('=')?.0.parse().ok()
}

pub fn role_of(header: &str) -> Option<Role> {
    if let Some(role) = stated_role(header) {
        return Some(role);
    }
    let (words, whole) = (
        words_of(header),
        squeezed(header.split('(').next().filter(|start| !start.is_empty()).unwrap_or(header)),
    );
    let has = |name: &str| words.iter().any(|word| word == name);
    let fits = |name: &str| {
        name.strip_prefix('*').map_or(name == whole, |word| word == whole || has(word))
    };
    let is_address = ["address", "addr", "adresse", "register"].iter().any(|word| has(word));
    if whole.ends_with("地址") && whole.contains("plc") {
        return Some(Role::Address);
    }
    let role = NAMES.iter().find(|(_, names)| words.len() <= 6 && names.split(' ').any(fits))?.0;
    Some(match role {
        _ if whole == "isscale" => return None,
        Role::Scale if is_address && has("decimal") => Role::Address,
        Role::Unit if has("variable") => Role::Name,
        Role::Name if has("service") || has("group") => Role::Group,
        role => role,
    })
}

pub fn holds_a_number(row: &Row) -> bool {
    let is_short = |cell: &str| {
        cell.starts_with(|c: char| c.is_ascii_digit()) && !cell.contains(' ') && cell.len() < 7
    };
    // Such as `E001H` and `40001 - 40002`.
    let is_address = |cell: &str| {
        cell.len() >= 4
            && cell.contains(|c: char| c.is_ascii_digit())
            && cell.chars().all(|c| c.is_ascii_hexdigit() || "xXhH$-~. ".contains(c))
    };
    row.filled().any(|cell| is_short(cell) || is_address(cell))
}

/// Whether it names a column of addresses, and one of names.
fn heads(row: &Row) -> [bool; 2] {
    let roles: Vec<Role> = row.filled().filter_map(role_of).collect();
    let has = |any: &[Role]| roles.iter().any(|role| any.contains(role));
    let measures = || row.filled().any(|cell| cell.eq_ignore_ascii_case("quantity"));
    [
        has(&[Role::Address, Role::Offset]),
        has(&[Role::Name, Role::Description, Role::Function]) || measures(),
    ]
}

pub fn is_header(row: &Row) -> bool {
    !holds_a_number(row) && heads(row) == [true; 2]
}

/// What to do about a row that is almost a header.
pub fn lack_of(row: &Row) -> Option<String> {
    let (what, role) = match heads(row) {
        _ if holds_a_number(row) || row.filled().count() < 2 => return None,
        [true, false] => ("names", Role::Name),
        [false, true] => ("register numbers", Role::Address),
        _ => return None,
    };
    Some(format!(
        "line {} has no column of {what} by a name that is known. Say which it is with --column {role}=HEADER.",
        row.line
    ))
}

/// Headers over round numbers that are no scale.
const HARMLESS: [&str; 14] = [
    "default",
    "factory",
    "initial",
    "version",
    "firmware",
    "poll",
    "interval",
    "rate",
    "example",
    "no",
    "index",
    "id",
    "page",
    "默认值",
];

/// Whether the cells are all such as 0.1, 1 and 100.
fn are_powers_of_ten<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> bool {
    let is_power = |cell: &str| matches!(cell.trim_matches(['0', '.', ',']), "1" | "1/1");
    let mut filled = cells.filter(|cell| !is_blank(cell));
    filled.clone().all(is_power) && filled.any(|cell| cell != "1")
}

fn numbers_in(column: usize, rows: &[&Row]) -> Vec<u32> {
    rows.iter().filter_map(|row| row.cell(column).parse().ok()).collect()
}

fn are_distinct<T: Ord>(items: impl Iterator<Item = T>) -> bool {
    let mut seen = BTreeSet::new();
    items.into_iter().all(|item| seen.insert(item))
}

/// "Decimal" heads a count of decimal places too.
fn restates_address(roles: &[Option<Role>], column: usize, rows: &[&Row]) -> bool {
    let numbers = numbers_in(column, rows);
    let mut beside = roles.iter().take(column + 2).skip(column.saturating_sub(1));
    numbers.iter().any(|number| *number > 9)
        || beside.any(|role| *role == Some(Role::Address)) && are_distinct(numbers.iter())
}

/// "Bits" heads their positions too, but those come with a bit 0, or several to a register.
fn gives_widths(roles: &[Option<Role>], column: usize, rows: &[&Row]) -> bool {
    let of = |wanted| roles.iter().position(|role| *role == Some(wanted));
    let filled = rows.iter().filter(|row| !is_blank(row.cell(column)));
    let is_switch =
        |row: &Row| of(Role::Type).is_some_and(|at| types::parse(row.cell(at)) == Some(Named::Bit));
    let is_width = |row: &&Row| {
        row.cell(column).parse::<u32>().is_ok_and(|bits| bits == 1 || bits > 1 && !is_switch(row))
    };
    filled.clone().all(is_width)
        && numbers_in(column, rows).iter().any(|bits| bits % 8 == 0)
        && of(Role::Address).is_some_and(|at| are_distinct(filled.map(|row| row.cell(at))))
}

pub struct Columns<'a> {
    pub header: &'a Row,
    roles: Vec<Option<Role>>,
    /// The column that only its numbers show to be a scale.
    pub likely_scale: Option<usize>,
    /// How many cells a row may have. Some programs end each row but the header with a separator.
    pub width: usize,
}

impl<'a> Columns<'a> {
    pub fn of(header: &'a Row, rows: &[&Row], skipped: &[String]) -> Self {
        let is_skipped =
            |name: &str| skipped.iter().any(|skipped| squeezed(skipped) == squeezed(name));
        let role = |(column, name): (usize, &String)| {
            let cells: Vec<&str> = rows
                .iter()
                .take(500)
                .map(|row| row.cell(column))
                .filter(|cell| !is_blank(cell))
                .collect();
            let mostly = |test: &dyn Fn(&str) -> bool| {
                2 * cells.iter().filter(|cell| test(cell)).count() > cells.len()
            };
            let is_word = |cell: &str| {
                cell.chars().filter(|c| c.is_alphabetic() && !c.is_ascii_hexdigit()).count() > 2
            };
            // "Type", "Register" and "Function" each head several kinds of column.
            Some(match role_of(name).filter(|_| !is_skipped(name))? {
                role if stated_role(name).is_some() => role,
                Role::Type | Role::Table | Role::Access | Role::Function | Role::Address
                    if mostly(&|cell| words::table(cell).is_some()) =>
                {
                    Role::Table
                }
                Role::Type | Role::Table if mostly(&|cell| words::access(cell).is_some()) => {
                    Role::Access
                }
                Role::Table | Role::Length
                    if mostly(&|cell| {
                        types::parse(cell).is_some()
                            && (is_word(cell) || cell.starts_with(char::is_alphabetic))
                    }) =>
                {
                    Role::Type
                }
                Role::Function | Role::Address | Role::Length
                    if mostly(&|cell| {
                        is_word(cell)
                            && !cell.starts_with(|c: char| c.is_ascii_digit())
                            && words::functions(cell).is_none()
                    }) =>
                {
                    Role::Description
                }
                Role::Name if mostly(&|cell| cell.parse::<u32>().is_ok()) => return None,
                role => role,
            })
        };
        let mut roles: Vec<Option<Role>> = header.cells.iter().enumerate().map(role).collect();
        for column in 0..roles.len() {
            // A column that the user has named is the only one of its kind.
            let is_outranked = |role: &mut Role| {
                stated_role(header.cell(column)).is_none()
                    && header.filled().any(|other| stated_role(other) == Some(*role))
            };
            roles[column].take_if(is_outranked);
            match (roles[column], &squeezed(header.cell(column))[..]) {
                (Some(_), "decimal" | "dezimal") if restates_address(&roles, column, rows) => {
                    roles[column] = Some(Role::Address)
                }
                (Some(_), "bits") if gives_widths(&roles, column, rows) => {
                    roles[column] = Some(Role::Length)
                }
                _ => {}
            }
        }
        if !roles.contains(&Some(Role::Address)) {
            roles
                .iter_mut()
                .filter(|role| **role == Some(Role::Offset))
                .for_each(|role| *role = Some(Role::Address));
        }
        let is_unknown = |&column: &usize| {
            let name = header.cell(column);
            roles[column].is_none()
                && !is_skipped(name)
                && !words_of(name).iter().any(|word| HARMLESS.contains(&&word[..]))
        };
        let may_be_scale =
            |&column: &usize| are_powers_of_ten(rows.iter().map(|row| row.cell(column)));
        let likely_scale = (0..roles.len())
            .filter(is_unknown)
            .find(may_be_scale)
            .filter(|_| !roles.contains(&Some(Role::Scale)));
        likely_scale.into_iter().for_each(|column| roles[column] = Some(Role::Scale));
        let named = header.cells.len();
        let is_padded = |row: &&&Row| {
            row.cells.len() > named && row.cells[named..].iter().all(String::is_empty)
        };
        let padded = Vec::from_iter(rows.iter().filter(is_padded).map(|row| row.cells.len()));
        let width =
            padded.iter().min().copied().filter(|_| 2 * padded.len() > rows.len()).unwrap_or(named);
        Self { header, roles, likely_scale, width }
    }

    /// The headers of the columns that are not read.
    pub fn unused(&self) -> impl Iterator<Item = &str> {
        let unused = self
            .header
            .cells
            .iter()
            .zip(&self.roles)
            .filter(|(name, role)| role.is_none() && !name.is_empty());
        unused.map(|(name, _)| &name[..])
    }

    pub fn all(&self, role: Role) -> impl Iterator<Item = usize> {
        (0..self.roles.len()).filter(move |&column| self.roles[column] == Some(role))
    }

    pub fn first(&self, role: Role) -> Option<usize> {
        self.all(role).next()
    }

    /// What the row has in the columns of this role.
    pub fn cells<'r>(&self, row: &'r Row, role: Role) -> impl Iterator<Item = &'r str> {
        self.all(role).map(|column| row.cell(column)).filter(|cell| !is_blank(cell))
    }

    pub fn cell<'r>(&self, row: &'r Row, role: Role) -> Option<&'r str> {
        self.cells(row, role).next()
    }

    /// Whether the column's header has any of these words, or runs of words.
    pub fn says(&self, column: usize, any: &[&str]) -> bool {
        let words = format!(" {} ", words_of(self.header.cell(column)).join(" "));
        any.iter().any(|word| words.contains(&format!(" {word} ")))
    }

    /// Whether a separator within free text can have shifted nothing that matters.
    pub fn ends_in_text(&self) -> bool {
        let last = self.header.cells.iter().rposition(|name| !name.is_empty());
        last.is_some_and(|last| {
            matches!(self.roles[last], None | Some(Role::Remark | Role::Description | Role::Values))
        })
    }
}
