//! What a PDU of the classic platform carries: from its signal, through the system's data
//! mappings, to a port interface's data element or operation.

use super::element::{ArxmlElement, ArxmlResult};
use super::index::ArxmlIndex;
use super::payload::{ArgumentDirection, ArxmlPayload};
use super::props::Props;
use crate::model::Struct;

pub(super) const SIGNAL_BASED: &str = "the PDU is signal-based";

pub(super) struct CarriedPdu<'a> {
    pub(super) name: &'a str,
    pub(super) kind: PduKind,
    pub(super) payload: ArxmlResult<Struct>,
}

#[derive(Clone, Copy)]
pub(super) enum PduKind {
    Data,
    Call,
    Return,
}

const TRANSFORMATION: &str =
    "DATA-TRANSFORMATIONS/DATA-TRANSFORMATION-REF-CONDITIONAL/DATA-TRANSFORMATION-REF";

pub(super) fn is_signal_based<'a>(pdu: &ArxmlElement<'a>, index: &ArxmlIndex<'a>) -> bool {
    match &pdu.list("I-SIGNAL-TO-PDU-MAPPINGS")[..] {
        [only] => index
            .follow(only, "I-SIGNAL-REF")
            .is_ok_and(|signal| signal.get(TRANSFORMATION).is_none()),
        mappings => !mappings.is_empty(),
    }
}

pub(super) fn read<'a>(
    identifier: &ArxmlElement<'a>,
    index: &ArxmlIndex<'a>,
) -> ArxmlResult<CarriedPdu<'a>> {
    let signal = signal(identifier, index)?;
    let system_signal = index.follow(&signal, "SYSTEM-SIGNAL-REF")?;
    let mentions = index.mentions(&system_signal, "-TO-SIGNAL-MAPPING");
    let mention = mentions
        .first()
        .ok_or_else(|| system_signal.lacks("mapping to a data element or an operation"))?;
    let (kind, route) = match (mention.mapping.tag(), mention.reference.tag()) {
        ("SENDER-RECEIVER-TO-SIGNAL-MAPPING", _) => {
            (PduKind::Data, "DATA-ELEMENT-IREF/TARGET-DATA-PROTOTYPE-REF")
        }
        ("TRIGGER-TO-SIGNAL-MAPPING", _) => (PduKind::Data, "TRIGGER-IREF/TARGET-TRIGGER-REF"),
        (_, "CALL-SIGNAL-REF") => {
            (PduKind::Call, "CLIENT-SERVER-OPERATION-IREF/TARGET-OPERATION-REF")
        }
        _ => (PduKind::Return, "CLIENT-SERVER-OPERATION-IREF/TARGET-OPERATION-REF"),
    };
    let target = index.follow(&mention.mapping, route)?;
    let payload =
        props(&signal, index).map(|props| ArxmlPayload::new(index, props)).and_then(|payload| {
            match kind {
                PduKind::Data if target.tag() == "TRIGGER" => Ok(Struct::default()),
                PduKind::Data => payload.value(&target),
                PduKind::Call => payload.arguments(&target, ArgumentDirection::Request),
                PduKind::Return => payload.arguments(&target, ArgumentDirection::Response),
            }
        });
    Ok(CarriedPdu { name: target.name(), kind, payload })
}

fn signal<'a>(
    identifier: &ArxmlElement<'a>,
    index: &ArxmlIndex<'a>,
) -> ArxmlResult<ArxmlElement<'a>> {
    let mut triggering = index.follow(identifier, "PDU-TRIGGERING-REF")?;
    let connections = index.mentions(&triggering, "SOMEIP-TP-CONNECTION");
    if let Some(segmented) =
        connections.iter().find(|mention| mention.reference.tag() == "TRANSPORT-PDU-REF")
    {
        triggering = index.follow(&segmented.mapping, "TP-SDU-REF")?;
    }
    let pdu = index.follow(&triggering, "I-PDU-REF")?;
    if pdu.tag() != "I-SIGNAL-I-PDU" {
        return Err(pdu.flaw(format!("{} is not supported", pdu.tag())));
    }
    if is_signal_based(&pdu, index) {
        return Err(pdu.flaw(SIGNAL_BASED));
    }
    let mapping = pdu.require("I-SIGNAL-TO-PDU-MAPPINGS/I-SIGNAL-TO-I-PDU-MAPPING")?;
    if mapping.integer::<u32>("START-POSITION")?.is_some_and(|bit| bit != 0) {
        return Err(
            mapping.flaw("a transformed signal that does not start its PDU is not supported")
        );
    }
    index.follow(&mapping, "I-SIGNAL-REF")
}

fn props<'a>(signal: &ArxmlElement<'a>, index: &ArxmlIndex<'a>) -> ArxmlResult<Props<'a>> {
    let transformation = index.follow(signal, TRANSFORMATION)?;
    let mut props = Props::default();
    transformation.require("TRANSFORMER-CHAIN-REFS/TRANSFORMER-CHAIN-REF")?;
    for reference in transformation.list("TRANSFORMER-CHAIN-REFS") {
        let transformer = index.resolve(&reference)?;
        let Some(description) =
            transformer.get("TRANSFORMATION-DESCRIPTIONS/SOMEIP-TRANSFORMATION-DESCRIPTION")
        else {
            let protocol = transformer.value("PROTOCOL").unwrap_or(transformer.name());
            return Err(reference.flaw(format!("the {protocol} transformer is not supported")));
        };
        props.apply(&description)?;
    }
    for stated in
        signal.walk().filter(|e| e.tag() == "SOMEIP-TRANSFORMATION-I-SIGNAL-PROPS-CONDITIONAL")
    {
        if let Some(own) = stated.list("DATA-PROTOTYPE-TRANSFORMATION-PROPSS").first() {
            return Err(
                own.flaw("transformation props for a single data prototype are not supported")
            );
        }
        props.apply(&stated)?;
        props.add_tags(&stated, index)?;
    }
    Ok(props)
}
