"""A format that peakpool knows and does not read is refused by name."""

import bz2
import io
import lzma
import tarfile

import pytest

from peakpool import InputError
from tests.support.meter_files import by_start, documents, kwh, read, table, zipped

TABLE = table("Start,Import (kWh)", "{s:%F %R},{v}")


def tar():
    saved = io.BytesIO()
    with tarfile.open(fileobj=saved, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    return saved.getvalue()


SAMPLES = {
    "a PDF": b"%PDF-1.7\n",
    "Parquet": b"PAR1\x15\x04\0",
    "7z": b"7z\xbc\xaf\x27\x1c\0",
    "bzip2": bz2.compress(b"readings"),
    "xz": lzma.compress(b"readings", preset=0),
    "tar": tar(),
    "OpenDocument": zipped(**{"META-INF/manifest.xml": "<a/>", "content.xml": "<a/>"}),
    "Numbers": zipped(**{"Index/Document.iwa": "\0"}),
    "JSON": '[\n {"start": "2024-05-13T00:00", "kwh": 1}]',
    "X12 867": "ISA*00*   *00*   *ZZ*A~GS*PT*A*B~ST*867*0001~",
    "CMEP": "MEPMD01,19970819,A,B,C,D,202405140000,M1,OK,E,KWH,1,00000015,1,202405130015,,1\n",
    "Lodestar": "00000001,M1,1,20240513000000,20240513235959,Y,N\n00000002,0,0\n",
    "D0036": "ZHV|1|D0036001|C|A|X|B|20240514000000|\n",
    "EIEP13B": "HDR,ICPSUMM,1.4,A\n",
    "EIEP3": "HDR,ICPHH,11.1,A\n",
    "EIEP1 ": "HDR,ICPHHAB,11.1,A\n",
    "SDAT": '<rsm:ValidatedMeteredData_14 xmlns:rsm="http://www.strom.ch"/>',
    "ENTSO-E": "<?xml version='1.0'?><GL_MarketDocument/>",
    "Excel 2003": '<Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet"/>',
}


@pytest.mark.parametrize("name", SAMPLES)
def test_it_is_named_with_what_to_do(name):
    with pytest.raises(InputError, match=f"a.csv is .*{name}.*, which peakpool does not read. [A-Z]"):
        read(SAMPLES[name])


def test_beside_readings_in_a_zip_it_is_passed_over():
    notes, readings = documents(zipped(a=SAMPLES["JSON"], b=TABLE))
    assert "is JSON" in notes.context.warnings[0]
    assert readings.channels


@pytest.mark.parametrize("title", ["[Site 1]", "{export}", "UNA building", "ISA Ltd"])
def test_a_table_whose_title_begins_alike_is_read(title):
    assert read(f"{title}\n{TABLE}") == {("", "import"): by_start(kwh())}
