"""What the page makes of a whole visit: the orthodontic photos."""

import numpy as np
from playwright.sync_api import expect

from support.pictures import flags, write_png


def test_orthodontic_photos_hang_in_their_mount_and_a_flip_corrects_the_mirror(review, visit, pacs):
    for number in range(1, 9):
        shape = (90, 60, 1) if number <= 3 else (60, 90, 1)
        write_png(f"in/{number}.png", np.tile(np.array([220, 25 * number, 90], "u1"), shape))
    running = review("in", flags(tooth=None, pixel_spacing=None), "--to", pacs.to)
    person = visit(running)
    person.page.get_by_role("tab", name="Orthodontic photos").click()
    person.press("Place in order")
    person.slot("Upper occlusal photo").get_by_role("button").first.click()
    person.press("Flip vertically")
    expect(person.messages).to_contain_text("correction of a mirror")
    expect(person.page.get_by_text("Flipped: mirror image")).to_be_hidden()
    person.large_picture()
    person.look("orthodontic")
    person.send_and_finish()
    code, lines = running.ended()
    photos = {line["file"]: pacs.dataset(line["sop_instance_uid"]) for line in lines}
    views = [photos[f"in/{number}.png"].ViewCodeSequence[0] for number in range(1, 9)]
    assert (code, photos["in/8.png"].PatientOrientation) == (0, ["P", "F"])
    assert ["ViewModifierCodeSequence" in view for view in views] == [number == 4 for number in range(1, 9)]
