"""The words that may stay: they belong to the protocols, and name no railway, place or person."""

import re
import tomllib
from functools import cache

from iwf.base.resources import shipped
from iwf.mapping.address import fold

_SIP = """
sip sips tel urn uuid invite ack bye cancel options register prack update info message refer notify
subscribe publish udp tcp tls sctp ws wss transport user phone gsmr ip dialstring lr maddr ttl
method tag branch received rport alias keep comp sigcomp ob gr pub temp gruu expires q instance reg
id ids rel timer replaces join path outbound precondition resource priority histinfo norefersub
tdialog eventlist early session only sec agree from to change answermode pref dialog em anat
refresher uac uas require required explicit isfocus automata audio video text data application
control methods events extensions description actor mobility duplex class rendering byeless g gpp
oma im ims icsi iari ref service mmtel mcptt mcpttp mcpttq mcdata mcvideo sds fd ipconn smsip psi
mid call srvcc alerting ps cs orig pre icid value generated at ioi term transit related ccf ecf
sescase regstate unreg cdiv cause protocol preemption location index mp rc np target context isub
ext rn npdi cic cpc oli tgrp trunk privacy none header critical history screen party calling called
off full uri name reason counter limit unconditional busy no answer unavailable deflection unknown
manual auto supported sendrecv sendonly recvonly inactive gated purpose encoding content hex uui
isdn interwork type charset utf us ascii iso windows ucs be le boundary multipart mixed alternative
plain xml sdp vnd cpim imdn sms dtmf relay pidf poc settings rs metadata sipfrag signalling payload
lists list recipient render signal handling optional notification package etsi groupcall base binary
bit quoted printable identity gzip deflate fork proxy redirect recurse parallel sequential queue
digest bearer basic realm nonce cnonce opaque stale algorithm qop auth int username response nc md
sha sess akav nextnonce rspauth auts integrity protected yes ipsec alg ealg prot mod spi port esp
trans hmac aes cbc null des ede active pending terminated timeout noresource rejected deactivated
probation giveup retry after duration presence conference summary state subscription geran utran
eutran e nr fdd tdd ieee cgi cell sai network provided local remote time zone dsn drsn ets wps esnet
emergency urgent normal non positive negative delivery display processing ietf params ns gsma imei
cid icon card src srs siprec recording isup itu vgcs action mute unmute kill sequence tone length
pause true false anonymous invalid localhost c s d x v t
"""
_SDP = """
in rtp avp avpf savp savpf rtcp msrp udptl image mbcp as rr ct tias pcma pcmu amr wb evs opus cn
telephone event gsm efr ilbc speex silk clearmode red ulpfec rtx h vp l mode set capability period
neighbor max min octet align crc robust sorting interleaving maxptime ptime minptime useinbandfec
usedtx stereo sprop cbr maxplaybackrate maxcapturerate maxaveragebitrate br bw nb swb fb send recv
cmr ch aw hf switch dtx annexa annexb bitrate profile level packetization apt mc queueing granted
implicit request floor ssrc qos mandatory failure ccm tmmbr fir nack pli trr actpass passive
holdconn new existing aead gcm cm f
wsh kdr unencrypted unauthenticated srtp srtcp bundle speech on leg
"""
_XML = """
mcpttinfo mcdatainfo string boolean encrypted any extension adhoc additional information alert ind
rcvd participant participants not grp emg administrator affiliation ambient listening anchor
associated group binding fa broadcast forwarding criterias criteria functional transfer datetime
delivered displayed area end security entry error external fail failed forbidden forward forwarded
private by immediate other number outcome is status determination geo selection gw usage high low
imminentperil init of input org access token client migrated migration result multiple devices
acknowledged selected for original originated partner preconfigured primary back expiry processed
initiated release remotely req resp ric app commencement stored subject success announced unbinding
urgency prearranged chat first one controller kmsuri report current coordinate longitude latitude
threebytes onebyteunsignedhalfrange twobytes altitude accuracy speed heading trigger serving
neighbouring ecgi ncgi tracking mbms sa mbsfn plmn tuple entity contact note timestamp open closed p
pi pres affiliating affiliated deaffiliating activated activating deactivating am take over possible
copy count bcc cc anonymize capacity lang xsi xs schema version frmcs rec driver multitrain use
adressed addressed initiating initaiting initiator polygon exclude predefined shunting lab train
"""
_PROSE = """
a an the and or but if it its this that these there are was were has have had does do did can cannot
could may must will would should being been with without than too more most less often already again
still now yet here anywhere everywhere out up down into within before while because so which who
whose what any all each both either neither another own such same we our trying ringing queued
progress ok accepted choices moved permanently temporarily bad unauthorized unauthorised payment
found allowed acceptable authentication conflict gone large long unsupported media scheme interval
small brief anonymity disallowed transaction exist exists loop detected many hops address incomplete
ambiguous undecipherable server internal implemented gateway decline declined unwanted clearing
cleared unallocated unassigned route routes destination subscriber absent responding order format
unspecified circuit channel available congestion switching equipment temporary precedence blocked
authorized authorised incompatible expired recovery interworking interworked forbids refused refuses
requested released completed elsewhere unable determine reach reachable unreachable registered
registration known missing lacks lost ended ends holds key keys valid wrong malformed exceeded
maximum reached limit permitted permission pre emption empted preempted operator overload overloaded
draining shutting busy codec codecs offer offered common body part parts header headers caller
callee calls users groups areas numbers member members make join leave talk burst another iwf mcx r
function policy due supported needs needed names named matches match no row rule table tables
"""
_PART = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_TEAM = re.compile(r"(?:shunting|maintenance|security) [0-9]{1,2}")


def set_of(words: str) -> frozenset[str]:
    return frozenset(words.split())


WORDS = set_of(_SIP + _SDP + _XML + _PROSE)


def is_word(letters: str) -> bool:
    """Also one that is made of several, such as CurrentLocation or mcpttURI."""
    if letters.lower() in WORDS:
        return letters.isascii()
    return letters.isascii() and all(part.lower() in WORDS for part in _PART.findall(letters))


@cache
def _labels() -> frozenset[str]:
    rules = tomllib.loads((shipped("mapping") / "rules.toml").read_text("utf-8"))
    tables = (table.get("functions", {}) for table in rules.values() if isinstance(table, dict))
    given = [each for table in tables for each in table.values()]
    return frozenset(fold(x) for each in given for x in ([each] if isinstance(each, str) else each))


def is_function(text: str) -> bool:
    """Whether it is an alias's function or team, as FRS appendix D words them."""
    return fold(text) in _labels() or _TEAM.fullmatch(fold(text)) is not None
