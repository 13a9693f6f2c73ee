import pytest

from pycnocli.files.encoding import decode


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1250", "Łódź, Kraków, Gdańsk, Częstochowa"),
        ("cp1250", "Plzeň, Příbram, České Budějovice"),
        ("cp1250", "Győr, Pécs, Hódmezővásárhely, Gödöllő"),
        ("cp1250", "Međimurje, Požega, Čakovec, Križevci"),
        ("cp1250", "Braşov, Constanţa, Călăraşi"),
        ("iso8859-2", "Śląskie, Świętokrzyskie, Łódzkie"),
        ("cp1257", "Šiauliai, Panevėžys, Klaipėda"),
        ("cp1257", "Rīga, Liepāja, Jēkabpils"),
        ("cp1254", "İstanbul, Muğla, Şanlıurfa"),
        ("cp850", "Köln, München, Gießen"),
        ("cp1252", "Isère, Ardèche, Côte-d’Or"),
        ("cp1252", "Forlì, Cefalù, Città"),
        ("cp1252", "Þingeyjarsveit, Ísafjörður, Mýrdalur"),
        ("cp1252", "Åland, Curaçao, São Tomé, Færøerne, España"),
        ("cp1252", "Liège"),
    ],
)
def test_an_undeclared_code_page_is_guessed(encoding, text):
    assert decode(text.encode(encoding), "names", None) == (text, encoding)
