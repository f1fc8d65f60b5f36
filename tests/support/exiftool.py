"""ExifTool, which is a Perl script and so is not found as the other programs are."""

from support.programs import call


def exiftool(*arguments):
    return call("perl", "-S", "exiftool", *arguments)
