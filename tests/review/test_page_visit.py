"""What the page makes of a whole visit: the orthodontic photos, and the overview."""

import numpy as np
from playwright.sync_api import expect

from support.peer import Peer, storing
from support.pictures import flags, picture, write_png


def test_orthodontic_photos_hang_in_their_mount_and_a_flip_corrects_the_mirror(review, visit, pacs):
    for number in range(1, 9):
        shape = (90, 60, 1) if number <= 3 else (60, 90, 1)
        write_png(f"in/{number}.png", np.tile(np.array([220, 25 * number, 90], "u1"), shape))
    running = review("in", flags(kind="photo", tooth=None, pixel_spacing=None), "--to", pacs.to)
    person = visit(running)
    person.page.get_by_role("tab", name="Orthodontic photos").click()
    person.press("Place in order")
    person.slot("Upper occlusal photo").get_by_role("button", name="4.png", exact=True).click()
    person.press("Flip vertically")
    expect(person.messages).to_contain_text("correction of a mirror")
    expect(person.page.get_by_text("Flipped: mirror image")).to_be_hidden()
    person.page.get_by_role("checkbox", name="With an overview").check()
    person.large_picture()
    person.look("orthodontic")
    person.send_and_finish()
    code, (*lines, last) = running.ended()
    sources = pacs.dataset(last["sop_instance_uid"]).SourceImageSequence
    assert [each.ReferencedSOPInstanceUID for each in sources] == [line["sop_instance_uid"] for line in lines]
    photos = {line["file"]: pacs.dataset(line["sop_instance_uid"]) for line in lines}
    views = [photos[f"in/{number}.png"].ViewCodeSequence[0] for number in range(1, 9)]
    assert (code, photos["in/8.png"].PatientOrientation) == (0, ["P", "F"])
    assert ["ViewModifierCodeSequence" in view for view in views] == [number == 4 for number in range(1, 9)]


def test_a_refused_overview_can_be_retried_alone_and_given_up(review, visit):
    with Peer(storing(), storing(0xA700), storing(0xA700)) as peer:
        running = review(picture(), flags(), "--with-overview", "--to", peer.to)
        person = visit(running)
        box = person.page.get_by_role("checkbox", name="With an overview")
        expect(box).to_be_checked()
        person.send_button.click()
        expect(person.status).to_contain_text("1 picture stored; the overview did not arrive")
        with person.page.expect_response("**/actions/send"):
            person.press("Retry the overview")
        person.button("Retry the overview").wait_for()
        box.click()
        expect(person.status).to_contain_text("1 picture stored. You can close")
        person.press("Finish")
        code, lines = running.ended()
    assert (code, [line["status"] for line in lines]) == (0, ["stored"])
