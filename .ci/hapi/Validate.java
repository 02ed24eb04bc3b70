import ca.uhn.fhir.context.FhirContext;
import ca.uhn.fhir.context.FhirVersionEnum;
import ca.uhn.fhir.context.support.DefaultProfileValidationSupport;
import ca.uhn.fhir.validation.FhirValidator;
import ca.uhn.fhir.validation.SingleValidationMessage;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.hl7.fhir.common.hapi.validation.support.CommonCodeSystemsTerminologyService;
import org.hl7.fhir.common.hapi.validation.support.InMemoryTerminologyServerValidationSupport;
import org.hl7.fhir.common.hapi.validation.support.PrePopulatedValidationSupport;
import org.hl7.fhir.common.hapi.validation.support.SnapshotGeneratingValidationSupport;
import org.hl7.fhir.common.hapi.validation.support.ValidationSupportChain;
import org.hl7.fhir.common.hapi.validation.validator.FhirInstanceValidator;

/**
 * HL7's validator, offline: `Validate R4|R5 GUIDE.ndjson R5-PATHS.json RESOURCES.ndjson`. An extension that neither
 * FHIR nor the guide defines is an error. Each message is a line: the resource's line number, severity, place and text.
 */
public class Validate {
  /** No package has the definitions of these extensions to a Subscription. The servers that read them are the test. */
  private static final String[] OTHERS_EXTENSIONS = {
    "http://hl7.org/fhir/uv/subscriptions-backport/StructureDefinition/backport-",
    "http://hapifhir.io/fhir/StructureDefinition/subscription-",
    "https://medplum.com/fhir/StructureDefinition/subscription-"
  };

  public static void main(String[] arguments) throws IOException {
    FhirContext fhir = new FhirContext(FhirVersionEnum.valueOf(arguments[0]));
    Path guide = Path.of(arguments[1]);
    // This version of the validator takes the "!" that marks a new element for a part of its name.
    byte[] paths = Files.readString(Path.of(arguments[2])).replace("\"!", "\"").getBytes(StandardCharsets.UTF_8);
    FhirValidator validator = fhir.newValidator().registerValidatorModule(engine(fhir, guide, paths));
    List<String> resources = Files.readAllLines(Path.of(arguments[3]));
    for (int at = 0; at < resources.size(); at++) {
      for (SingleValidationMessage message : validator.validateWithResult(resources.get(at)).getMessages()) {
        String severity = message.getSeverity().getCode();
        String text = message.getMessage().replaceAll("\\s+", " ");
        System.out.printf("%d\t%s\t%s\t%s%n", at + 1, severity, message.getLocationString(), text);
      }
    }
  }

  private static FhirInstanceValidator engine(FhirContext fhir, Path definitions, byte[] paths) throws IOException {
    PrePopulatedValidationSupport guide = new PrePopulatedValidationSupport(fhir);
    for (String line : Files.readAllLines(definitions)) {
      guide.addResource(fhir.newJsonParser().parseResource(line));
    }
    // An R4 topic borrows elements of R5 and R4B. HL7's list has only R5's, and R4B's are the same in these.
    guide.addBinary(paths, "xver-paths-5.0.json");
    guide.addBinary(paths, "xver-paths-4.3.json");
    // The guide is first, since it has newer versions of some of FHIR's code systems.
    ValidationSupportChain support =
        new ValidationSupportChain(
            guide,
            new DefaultProfileValidationSupport(fhir),
            new CommonCodeSystemsTerminologyService(fhir),
            new InMemoryTerminologyServerValidationSupport(fhir),
            new SnapshotGeneratingValidationSupport(fhir));
    // By FHIR, a binding is met by any one coding. HAPI's default wants them all.
    support.setCodeableConceptValidationSuccessfulIfNotAllCodingsAreValid(true);
    FhirInstanceValidator engine = new FhirInstanceValidator(support);
    engine.setAnyExtensionsAllowed(false);
    engine.setCustomExtensionDomains(OTHERS_EXTENSIONS);
    engine.setErrorForUnknownProfiles(false);
    return engine;
  }
}
