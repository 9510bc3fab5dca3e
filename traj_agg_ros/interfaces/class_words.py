"""The words that datasets and trackers have for our classes."""

from traj_agg_ros.core.frames import AgentClass

_CLASS_WORDS = {
    AgentClass.UNKNOWN: "unknown other static background construction riderlessbicycle train tram",
    AgentClass.CAR: "car vehicle van taxi suv auto automobile parkedvehicle priorityvehicle"
    " ambulance policecar emergencyvehicle othervehicle forklift kart",
    AgentClass.TRUCK: "truck lorry truckbus firetruck tractorunit constructionvehicle",
    AgentClass.TRAILER: "trailer semitrailer",
    AgentClass.MOTORCYCLE: "motorcycle motorbike motorcyclist moped",
    AgentClass.BICYCLE: "bicycle bike cyclist bicyclist",
    AgentClass.PEDESTRIAN: "pedestrian ped person pedestrianbicycle otherpedestrian"
    " constructionworker policeofficer personalmobility stroller wheelchair",
}
_CLASSES = {kind.name.lower().replace("_", ""): kind for kind in AgentClass} | {
    word: kind for kind, words in _CLASS_WORDS.items() for word in words.split()
}


def class_named(word: str) -> AgentClass | None:
    """In any case and spelling of spaces. None for a word that we do not know."""
    return _CLASSES.get("".join(filter(str.isalnum, word.lower())) or "unknown")
